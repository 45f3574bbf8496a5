"""DynaPlex on the capped base-stock case. Run by ``speed`` in the peers' environment."""

import json
import time

import dynaplex
from dynaplex.models.lost_sales import LostSalesMDP, State

TRAJECTORIES, HORIZON = 32, 500_000


@dynaplex.policy
@dynaplex.const_dataclass
class Capped:
    mdp: LostSalesMDP
    level: int
    cap: int

    def get_action(self, state: State) -> int:
        position = state.on_hand + state.pipeline.sum()
        return min(max(self.level - position, 0), self.cap)


if __name__ == "__main__":
    mdp = LostSalesMDP(p=4.0, h=1.0, leadtime=4, demand_dist=dynaplex.DiscreteDist.poisson(5.0))
    comparer = dynaplex.PolicyComparer(
        mdp,
        number_of_trajectories=TRAJECTORIES,
        warmup_time=0,
        horizon=HORIZON,
        workers=1,
        max_steps=4 * HORIZON,
        checks=False,
    )
    policy, seconds = Capped(mdp, 26, 5), []
    for _ in range(8):  # the first compiles
        start = time.perf_counter()
        cost = comparer.assess(policy).mean
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"cost": cost, "seconds": min(seconds), "periods": TRAJECTORIES * HORIZON}))
