"""An overcurrent element of one's own. It also serves as: vied replay ... --plugin THIS_FILE"""

import vied


@vied.function("my-50", pickup_a=vied.setting(2000.0, "Phase current that operates"))
def overcurrent(now, settings):
    return max(abs(now.i[0]), abs(now.i[1]), abs(now.i[2])) > settings.pickup_a


if __name__ == "__main__":
    record = vied.simulate(vied.Station.new("line"), "BC place=0.8 ohm=1")
    for operate in record.result.operates:
        if operate.function == "my-50":
            print(f"my-50 operates in {operate.ied} at {operate.time_s * 1e3:.1f} ms")
