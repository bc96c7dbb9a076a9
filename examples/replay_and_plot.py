"""Replay a record, and plot what the relay at M made of it.

python replay_and_plot.py [STATION.scd RECORD.cfg]
"""

import sys

import matplotlib.pyplot as plt

import vied

if len(sys.argv) == 3:
    station, record = vied.Station.open(sys.argv[1]), vied.Record.open(sys.argv[2])
else:
    station = vied.Station.new("line", kv=230, length_km=200, z1="56@86", z0="21+j168")
    record = vied.simulate(station, "AG place=0.3 ohm=5")

result = vied.replay(station, record)
print(result)

seen = result.signals()
figure, (currents, differential, plane) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for phase in "ABC":
    currents.plot(seen.time_s, abs(seen[f"I{phase}"]), label=phase)
    differential.plot(seen[f"restraint_{phase}"], seen[f"operate_{phase}"])
    plane.plot(seen[f"Z_{phase}G"].real, seen[f"Z_{phase}G"].imag)
for trip in result.trips:
    currents.axvline(trip.time_s, color="black", linestyle="--")
currents.set(title="Phase currents", xlabel="s", ylabel="A, RMS")
currents.legend()
differential.set(title="Differential", xlabel="restraint, A", ylabel="operate, A")
plane.set(title="Earth loops", xlabel="R, Ω", ylabel="X, Ω", xlim=(-50, 150), ylim=(-50, 150))
figure.savefig("replay.png")
print("wrote replay.png")
