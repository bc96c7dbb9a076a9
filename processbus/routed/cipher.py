"""AES-GCM and HMAC-SHA256 from OpenSSL, called by kernels with no Python in between."""

import ctypes
import ctypes.util
import weakref
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from functools import cache
from typing import Annotated

import numpy as np

from compiled.foreign import call
from compiled.kernel import kernel
from compiled.struct import Bytes, Struct
from processbus.link import LinkError

IV_BYTES, _TAG_BYTES, _DIGEST_BYTES, LONGEST_SECRET = 12, 16, 32, 64
_GET_TAG, _SET_TAG = 0x10, 0x11  # EVP_CTRL_AEAD_*
_C_INT = 0xFFFFFFFF


class Algorithm(IntEnum):
    AES_128_GCM = 1
    AES_256_GCM = 2
    HMAC_SHA256_128 = 3
    HMAC_SHA256_256 = 4

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def encrypts(self) -> bool:
        return self <= Algorithm.AES_256_GCM

    @property
    def secret_bytes(self) -> range:
        sizes = {Algorithm.AES_128_GCM: range(16, 17), Algorithm.AES_256_GCM: range(32, 33)}
        return sizes.get(self, range(16, LONGEST_SECRET + 1))


class Cipher(Struct):
    """One key, ready for use, with the addresses of OpenSSL's functions."""

    algorithm: Algorithm
    encrypts: bool
    tag_bytes: int
    context: int
    sha256: int
    begin: int
    update: int
    finish: int
    control: int
    hmac: int
    compare: int
    secret_bytes: int
    secret: Annotated[Bytes, LONGEST_SECRET]
    scratch: Annotated[Bytes, _DIGEST_BYTES]


def _library_names() -> Iterator[str | None]:
    with suppress(ImportError, AttributeError):
        import _hashlib

        yield _hashlib.__file__  # leads to the very OpenSSL that Python uses
    yield "libcrypto.so.3"
    yield ctypes.util.find_library("crypto")


@cache
def _openssl() -> ctypes.CDLL:
    for name in filter(None, _library_names()):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(name)
            for maker in ("EVP_CIPHER_CTX_new", "EVP_aes_128_gcm", "EVP_aes_256_gcm", "EVP_sha256"):
                getattr(library, maker).restype = ctypes.c_void_p
            library.EVP_CipherInit_ex.argtypes = [*[ctypes.c_void_p] * 5, ctypes.c_int]
            library.EVP_CIPHER_CTX_free.argtypes = [ctypes.c_void_p]
            return library
    raise LinkError("keys need OpenSSL's libcrypto; install it, as with: apt install libssl3")


def new_cipher(algorithm: Algorithm, secret: bytes) -> Cipher:
    """OpenSSL's copy of the key is wiped when the result is no longer referred to."""
    library = _openssl()
    if len(secret) not in algorithm.secret_bytes:
        raise ValueError(f"{algorithm.word} takes no key of {len(secret)} bytes")
    me = Cipher(algorithm=algorithm, encrypts=algorithm.encrypts, sha256=library.EVP_sha256())
    me.tag_bytes = _DIGEST_BYTES if algorithm == Algorithm.HMAC_SHA256_256 else _TAG_BYTES
    for field, function in {
        "begin": library.EVP_CipherInit_ex,
        "update": library.EVP_CipherUpdate,
        "finish": library.EVP_CipherFinal_ex,
        "control": library.EVP_CIPHER_CTX_ctrl,
        "hmac": library.HMAC,
        "compare": library.CRYPTO_memcmp,
    }.items():
        setattr(me, field, ctypes.cast(function, ctypes.c_void_p).value)
    if algorithm.encrypts:
        me.context = library.EVP_CIPHER_CTX_new()
        weakref.finalize(me, library.EVP_CIPHER_CTX_free, me.context)
        kind = getattr(library, f"EVP_{algorithm.name.lower()}")()
        if library.EVP_CipherInit_ex(me.context, kind, None, secret, None, 1) != 1:
            raise LinkError(f"this host's OpenSSL refuses {algorithm.word}; check openssl.cnf")
    else:
        me.secret_bytes, me.secret[: len(secret)] = len(secret), np.frombuffer(secret, np.uint8)
    return me


@kernel
def protect(me: Cipher, data: Bytes, iv_at: int, text_at: int, end: int, tag_at: int) -> bool:
    """Write the tag of data[:end], and encrypt data[text_at:end] if this cipher does."""
    base, scratch = data.ctypes.data, me.scratch.ctypes.data
    if me.encrypts:
        return (
            _transform(me, base, iv_at, text_at, end, 1)
            and _is_done(call(me.finish, (me.context, scratch, scratch)))
            and _is_done(call(me.control, (me.context, _GET_TAG, _TAG_BYTES, base + tag_at)))
        )
    is_signed = _sign(me, base, end)
    for n in range(me.tag_bytes):
        data[tag_at + n] = me.scratch[n]
    return is_signed


@kernel
def verify(me: Cipher, data: Bytes, iv_at: int, text_at: int, end: int, tag_at: int) -> bool:
    """The reverse of `protect`. If it is false, data[text_at:end] means nothing."""
    base, scratch = data.ctypes.data, me.scratch.ctypes.data
    if me.encrypts:
        return (
            _transform(me, base, iv_at, text_at, end, 0)
            and _is_done(call(me.control, (me.context, _SET_TAG, _TAG_BYTES, base + tag_at)))
            and _is_done(call(me.finish, (me.context, scratch, scratch)))
        )
    is_signed = _sign(me, base, end)
    return is_signed and call(me.compare, (scratch, base + tag_at, me.tag_bytes)) & _C_INT == 0


@kernel
def _transform(me: Cipher, base: int, iv_at: int, text_at: int, end: int, encrypt: int) -> bool:
    """All before the text is GCM's additional data."""
    written, text = me.scratch.ctypes.data, base + text_at
    return (
        _is_done(call(me.begin, (me.context, 0, 0, 0, base + iv_at, encrypt)))
        and _is_done(call(me.update, (me.context, 0, written, base, text_at)))
        and _is_done(call(me.update, (me.context, text, written, text, end - text_at)))
    )


@kernel
def _sign(me: Cipher, base: int, end: int) -> bool:
    secret, digest = me.secret.ctypes.data, me.scratch.ctypes.data
    return call(me.hmac, (me.sha256, secret, me.secret_bytes, base, end, digest, 0)) != 0


@kernel
def _is_done(result: int) -> bool:
    return result & _C_INT == 1
