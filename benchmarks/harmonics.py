"""The time that each harmonic engine takes for a point of a batch."""

from functools import partial

from timing import alternately, duration, heading, row
from workloads import scattered

import chebgrav as cg

DEGREES = 8, 20, 70


def main() -> None:
    model = cg.load_model("EGM2008")
    points = scattered(model, 2048)
    heading("engine", *(f"degree {degree}" for degree in DEGREES))
    for algorithm in "gottlieb", "pines", "lear":
        for normalized in True, False:
            fields = [cg.Harmonics(model.truncated(degree), algorithm, normalized) for degree in DEGREES]
            times = alternately(*(partial(field.acceleration, points) for field in fields), rounds=2)
            label = f"{algorithm.title()}, {'normalized' if normalized else 'unnormalized'}"
            row(label, *(duration(seconds / len(points)) for seconds in times))


if __name__ == "__main__":
    main()
