package main

func (statusCmd) Help() string {
	return `It exits with 0 only if the cluster is healthy. Only the answering replica's own files are checked, so ask each.

Healthy means that every voter votes. A degraded cluster serves, but a voter does not vote, a store is 90% full, slots are damaged, a disk takes a second or more, a clock is off by a second or more, or this replica has a grave hazard. Unavailable means that no quorum answers, that the replica has no cluster yet, or that it hangs.

Example:

	rmwpaxos status --addr 10.0.0.1:6380,10.0.0.2:6380

With --json, and from the Redis command RMW.STATUS:

	health, summary, advice    as printed
	quorum, can_lose           whether a read was answered now; how many more voters may fail
	cluster, epoch, max_value  the cluster's id and configuration
	change.progress            from 0 to 1, while the voters change
	healing                    auto_replace_s, total, and the last 8 remedies in "recent": time,
	                           action (excused, readmitted, reseated, replaced), member, by, text
	clock_doubt_s              how far the clocks disagree without a majority to settle it
	skewed_clients             addr and clock_skew_s of Dial clients with wrong clocks
	name, release, pid, durability, counters, hazards, log_lines_dropped
	                           of the replica that answered

Each of its "members" has:

	name, id, self, addr, gossip, fabric, round_trip_us
	voter, voting              whether it has a vote, and whether it casts it
	joining, leaving, alive, excused
	datagram_bytes, narrowed   the largest datagram, and whether its path dropped larger ones
	clock_skew_s               how far it is ahead of the cluster's time
	slots, slots_used, slots_damaged, value_room_bytes, value_used_bytes
	slot_room_bytes            room for values in slots from the first release
	disk_s, cannot_grow        its time for a write, and whether it failed to follow a resize`
}
