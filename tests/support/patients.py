"""A generated table with an outcome for each loss."""

import numpy as np
import pandas as pd


def patients(rows=240, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.normal(50, 10, rows), "dose": rng.uniform(0, 6, rows)})
    frame["ward"] = rng.choice(["east", "north", "south"], rows, p=[0.2, 0.3, 0.5])
    frame["smoker"] = rng.choice(["no", "yes"], rows)
    frame["years"], frame["tries"] = rng.uniform(1, 5, rows), rng.integers(1, 5, rows)
    risk = (frame.age - 50) / 12 + frame.ward.map({"east": 1.0, "north": -0.6, "south": 0.0})
    failure, end = rng.exponential(400 * np.exp(-risk)), rng.exponential(900, rows)
    days = np.ceil(np.minimum(failure, end))
    return frame.assign(
        cost=np.exp(6 + risk / 3 + rng.normal(0, 0.3, rows)),
        curved=risk + 2 * np.sin(frame.dose) + (frame.ward == "north") * frame.age / 6 + rng.normal(size=rows),
        ill=1 * (rng.logistic(size=rows) < risk),
        visits=rng.poisson(frame.years * np.exp(risk / 2)),
        wins=rng.binomial(frame.tries, 1 / (1 + np.exp(-risk))),
        grade=np.array(["low", "fair", "high"])[np.digitize(risk + rng.logistic(size=rows), [-1, 1])],
        days=days,
        start=np.floor(days * rng.uniform(0, 0.5, rows)) + 0.5,
        status=np.where(failure < end, "dead", "alive"),
    )
