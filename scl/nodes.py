"""The data objects that IEC 61850-7-4 (2007B) gives each logical node that we write.

Only those of the common data classes in `scl.classes`. A star marks a transient one.
"""

from typing import NamedTuple

_EVERY = {"ENS": "Beh Health", "ENC": "Mod", "LPL": "NamPlt", "SPS": "Blk"}
_SUBSCRIPTION = {"SPS": "St SimSt NdsCom", "INS": "ConfRevNum RxConfRevNum"}
_STAGE = {"ACD": "Str", "ACT": "Op*"}
_TIMED = _STAGE | {"ASG": "StrVal TmMult", "ING": "MinOpTmms MaxOpTmms OpDlTmms RsDlTmms"}
_FREQUENCY = _STAGE | {"SPS": "BlkV", "ASG": "StrVal BlkVal", "ING": "OpDlTmms RsDlTmms"}

_OBJECTS: dict[str, dict[str, str]] = {
    "LLN0": {"SPS": "Loc LocKey"},
    "LPHD": {"DPL": "PhyNam", "ENS": "PhyHealth", "SPS": "Proxy OutOv InOv", "SPC": "Sim"},
    "LGOS": _SUBSCRIPTION | {"INS": "ConfRevNum RxConfRevNum LastStNum", "ORG": "GoCBRef"},
    "LSVS": _SUBSCRIPTION | {"ORG": "SvCBRef"},
    "CSWI": {"DPC": "Pos PosA PosB PosC", "ACT": "OpOpn* OpCls*"},
    "GAPC": _STAGE | {"ASG": "StrVal"},
    "MMXU": {"MV": "TotW TotVAr TotVA TotPF Hz", "WYE": "A PhV W VAr VA PF Z"},
    "PDIF": _STAGE | {
        "ASG": "LinCapac LoSet HiSet", "ING": "MinOpTmms MaxOpTmms RsDlTmms", "ENG": "RstMod",
        "WYE": "DifAClc RstA",
    },
    "PDIS": _STAGE | {
        "ASG": "PoRch PhStr GndStr PctRch Ofs PctOfs RisLod AngLod X1 LinAng RisGndRch RisPhRch "
        "K0Fact K0FactAng",
        "ING": "OpDlTmms PhDlTmms GndDlTmms RsDlTmms", "SPG": "TmDlMod PhDlMod GndDlMod",
        "ENG": "DirMod",
    },
    **dict.fromkeys(("PFRC", "PTOF", "PTUF"), _FREQUENCY),
    "PHAR": {"ACD": "Str", "ASG": "PhStr PhStop", "ING": "HaRst OpDlTmms RsDlTmms"},
    "PIOC": _STAGE | {"ASG": "StrVal"},
    "PSCH": {
        "ACT": "Op* TxPrm* TxBlk* TxTr", "SPS": "EchoWei* EchoWeiOp*",
        "ING": "OpDlTmms CrdTmms DurTmms UnBlkTmms WeiTmms", "ENG": "UnBlkMod WeiMod",
    },
    "PSOF": _STAGE | {
        "SPS": "OpAccEx BlkRec", "ING": "EnaTmms OpDlTmms", "ENG": "EnaMod OpModSof",
        "ASG": "SetPhV StrVal BlkValV BlkValA",
    },
    "PTOC": _TIMED | {"ENG": "TypRsCrv DirMod"},
    "PTOV": _TIMED,
    "PTRC": {"ACD": "Str", "ACT": "Op* Tr", "ENG": "TrMod", "ING": "TrPlsTmms"},
    "PTUV": _TIMED,
    "RBRF": {
        "ACD": "Str", "ACT": "OpEx* OpIn*", "ING": "FailTmms SPlTrTmms TPTrTmms",
        "ASG": "DetValA", "ENG": "FailMod ReTrMod",
    },
    "RDIR": {
        "ACD": "Dir", "ENG": "PolQty",
        "ASG": "ChrAng MinFwdAng MinRvAng MaxFwdAng MaxRvAng BlkValA BlkValV MinPPV",
    },
    "RDRE": {"SPS": "RcdMade* RcdStr", "INS": "FltNum GriFltNum", "ING": "PreTmms PstTmms"},
    "RFLO": {"ENS": "FltLoop", "CMV": "FltZ", "MV": "FltDiskm FltR FltX"},
    "RPSB": _STAGE | {
        "SPS": "BlkZn", "SPG": "ZeroEna NgEna MaxEna", "ASG": "SwgVal SwgRis SwgReact",
        "ING": "SwgTmms UnBlkTmms MaxNumSlp EvTmms",
    },
    "RREC": {
        "ACT": "OpCls*", "ENS": "AutoRecSt TrBeh", "INS": "RecCyc",
        "ING": "MaxCyc UseCyc MaxTmms Rec1Tmms1 Rec13Tmms1 Rec3Tmms1 RclTmms RdyTmms",
    },
    "RSYN": {
        "SPS": "Rel VInd AngInd HzInd", "ING": "TotTmms", "ENG": "LivDeaMod",
        "ASG": "DifV DifHz DifAng DeaLinVal LivLinVal DeaBusVal LivBusVal",
    },
    "TCTR": {"SAV": "AmpSv", "ASG": "ARtg HzRtg Rat"},
    "TVTR": {"SAV": "VolSv", "SPS": "FuFail", "ASG": "VRtg HzRtg Rat"},
    "XCBR": {"SPS": "Loc", "INS": "OpCnt", "DPC": "Pos", "SPC": "BlkOpn BlkCls", "ING": "CBTmms"},
    "ZLIN": {
        "ASG": "LinLenkm RPs XPs ZPsMag ZPsAng RZer XZer ZZerMag ZZerAng RmZer XmZer ZmZerMag "
        "ZmZerAng",
    },
}  # fmt: skip
# Names of other nodes. An extension may borrow one, but then with its class.
_BORROWED = {"HzRtg": "ASG", "VNom": "ASG", "Ang": "ASG", "RxCnt": "BCR", "Str": "ACD"}


class Standard(NamedTuple):
    cdc: str
    is_transient: bool


_TABLE = {
    (ln_class, name.rstrip("*")): Standard(cdc, name.endswith("*"))
    for ln_class, own in _OBJECTS.items()
    for objects in (_EVERY, own)
    for cdc, listed in objects.items()
    for name in listed.split()
}


def standard(ln_class: str, name: str) -> Standard | None:
    """None if an object of that name is an extension in that node."""
    return _TABLE.get((ln_class, name))


def class_of(ln_class: str, name: str, default: str) -> str:
    """The common data class that the name must have; `default` where it is free."""
    found = standard(ln_class, name)
    return found.cdc if found else _BORROWED.get(name, default)
