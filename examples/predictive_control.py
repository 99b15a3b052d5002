"""Heat a room for a day by model predictive control, at a tariff that peaks in the evening.

Each hour plans the next six and carries out the first. Planned heating reacts to the disturbances
seen by then. The problem is compiled once: only the temperature and the tariff change.
"""

import numpy as np

import wdro_compile as wd

random = np.random.default_rng(0)
horizon, retention, outside, comfort = 6, 0.9, 8, 19
tariff = np.tile(np.repeat([1.0, 2.0, 4.0, 1.0], [7, 10, 4, 3]), 2)
history = random.uniform(-0.5, 0.5, (20, horizon))

start, price = wd.parameter("start", 20.0), wd.parameter("price", tariff[:horizon])
plan, gain = wd.array("plan", horizon), wd.array("gain", horizon, horizon)
disturbance = wd.array("disturbance", horizon)
ball = wd.WassersteinBall(disturbance, history, radius=0.02, support=abs(disturbance) <= 0.5)

hours = np.arange(horizon)
decay = np.tril(retention ** np.subtract.outer(hours, hours))
heating = plan + (np.tri(horizon, k=-1) * gain) @ disturbance
drift = outside + retention ** (hours + 1) * (start - outside)
temperature = drift + decay @ (heating + disturbance)
problem = wd.Problem(
    minimize=ball.max_expectation(price @ heating),
    subject_to=[
        ball.always([heating >= 0, heating <= 3, temperature <= 23]),
        ball.max_cvar(comfort - temperature, alpha=0.2) <= 0,  # a term per hour
    ],
)

if __name__ == "__main__":
    room = 20.0
    print("hour  tariff   room  heating")
    for hour in range(24):
        data = {start: room, price: tariff[hour : hour + horizon]}
        result = problem.with_data(data).solve()
        heat = result[plan][0]
        print(f"{hour:4} {tariff[hour]:7.0f} {room:6.1f} {heat:8.2f}")
        room = outside + retention * (room - outside) + heat + random.uniform(-0.5, 0.5)
