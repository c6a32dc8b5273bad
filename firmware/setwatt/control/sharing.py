"""Moves the free units' shares so that a plant's total is what is wanted.

Only a change is shared, and there is no schedule to return to. So the shares are the whole state,
and neither a restart nor a unit that comes back moves anything.
"""

from setwatt.arithmetic import Ramp, scaled, sign

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.member import MemberController

# A store hands its load over gently, since a generator's lag shows in the total meanwhile.
_HANDOVER_PART_OF_RATE = 20
# With so little of its usable charge left, it does so as fast as the others can take it.
_NEARLY_SPENT_PERMILLE = 100


class Sharing:
    def __init__(self, members: "list[MemberController]") -> None:
        self._members = members
        self._fastest = max(member.settings["fastest_kw_per_min"] for member in members)
        self._weights = [0] * len(members)
        self._handover = Ramp()

    def total_kw(self) -> int:
        total_kw = 0
        for member in self._members:
            total_kw += member.share_kw or 0
        return total_kw

    def move_to(self, total_kw: int) -> None:
        """Or as near as the units' rates and room allow in this step."""
        self._spread(total_kw - self.total_kw(), None)

    def relieve_stores(self, elapsed_ms: int, is_held: bool) -> None:
        """Stores take what is quick and pass on what lasts. The total does not change."""
        for store in self._members:
            if not (store.is_store and store.is_free and store.share_kw):
                continue
            share_kw, direction = store.share_kw, sign(store.share_kw)
            most_kw = min(abs(share_kw), store.reach_kw, store.room_kw(-direction))
            if not _is_nearly_spent(store, direction):
                rate = 0
                for member in self._members:
                    if not is_held and _may_move_kw(member, direction, store):
                        rate += member.kw_per_min // _HANDOVER_PART_OF_RATE
                most_kw = self._handover.move(0, most_kw, rate, elapsed_ms)
            moved_kw = self._spread(direction * most_kw, store)
            store.share_kw = share_kw - moved_kw
            store.reach_kw -= abs(moved_kw)

    def plan_crossing(self, goal_kw: int) -> None:
        """Send one unit over a forbidden region, if the goal is out of reach and it gets nearer."""
        short_kw = goal_kw - self.total_kw()
        direction, slack_kw = sign(short_kw), 0
        short_kw = abs(short_kw)
        for member in self._members:
            if member.is_free:
                short_kw -= member.room_kw(direction)
                slack_kw += member.ceiling_kw - member.floor_kw
            elif member.is_driven() and member.is_crossing():
                return
        if short_kw <= 0:
            return
        best = None
        for member in self._members:
            regions, limits = member.shaper.regions, member.health.limits
            edge_kw = member.ceiling_kw if direction > 0 else member.floor_kw
            region = regions.around(edge_kw + direction) if regions and member.is_free else None
            if not (regions and region and limits.low_kw <= edge_kw + direction <= limits.high_kw):
                continue
            # What the others cannot give back of the region's width is an error the other way.
            width_kw = region[1] - region[0]
            others_kw = slack_kw - (member.ceiling_kw - member.floor_kw)
            over_kw = max(width_kw - short_kw - others_kw, 0)
            rank = (not regions.may_cross(member.now_ms), over_kw, width_kw)
            if over_kw < short_kw and (best is None or rank < best[0]):
                best = (rank, member, region[direction > 0])
        if best and not best[1].room_kw(direction):
            best[1].wish_kw = best[2]

    def _spread(self, change_kw: int, giver: "MemberController | None") -> int:
        """In proportion to rate × headroom × charge. Returns how much of it was placed."""
        members, weights = self._members, self._weights
        direction, left_kw = sign(change_kw), abs(change_kw)
        # Each round places all that is left, or takes a unit to the end of its reach.
        while left_kw:
            for at in range(len(members)):
                can_move = _may_move_kw(members[at], direction, giver)
                weights[at] = self._weight(members[at], direction) if can_move else 0
            whole, round_kw = sum(weights), left_kw
            if not whole:
                break
            for at in range(len(members)):
                if weights[at]:
                    member, part_kw = members[at], scaled(round_kw, weights[at], whole)
                    round_kw, whole = round_kw - part_kw, whole - weights[at]
                    part_kw = min(part_kw, _may_move_kw(member, direction, giver))
                    member.share_kw = (member.share_kw or 0) + direction * part_kw
                    member.reach_kw -= part_kw
                    left_kw -= part_kw
        return change_kw - direction * left_kw

    def _weight(self, member: "MemberController", direction: int) -> int:
        range_kw = member.settings["high_kw"] - member.settings["low_kw"]
        rate = scaled(member.kw_per_min, 1000, self._fastest)
        headroom = scaled(member.room_kw(direction), 1000, range_kw)
        return max(rate * headroom // 100 * member.charge_permille(direction) // 1000, 1)


def _is_nearly_spent(store: "MemberController", direction: int) -> bool:
    return store.charge_permille(direction) < _NEARLY_SPENT_PERMILLE


def _may_move_kw(
    member: "MemberController", direction: int, giver: "MemberController | None"
) -> int:
    """`giver` is the store that is being relieved, if one is."""
    if not member.is_free or member is giver:
        return 0
    most_kw = min(member.reach_kw, member.room_kw(direction))
    if giver is None or not member.is_store:
        return most_kw
    if _is_nearly_spent(giver, direction) and not _is_nearly_spent(member, direction):
        return most_kw
    # Otherwise a store takes on load only so far as it was working against the other.
    return min(most_kw, max(-direction * (member.share_kw or 0), 0))
