package main

func (serveCmd) Help() string {
	return `SIGTERM stops it after the requests in flight. SIGHUP reads the key, password and TLS files again.

To found a cluster, start N empty replicas with --bootstrap N, in any order. Afterwards the flag is ignored, and an empty replica whose --join leads to the cluster joins it without a vote. Until the cluster exists, the log and "rmwpaxos status" say what to do.

Example, on each of three hosts:

	rmwpaxos serve --data /var/lib/rmwpaxos/data.rmw --bootstrap 3 \
	  --listen 10.0.0.1:6380 --gossip 10.0.0.1:7946 --join 10.0.0.1,10.0.0.2,10.0.0.3 \
	  --key-file cluster.key --password-file password

Replicas of different clusters ignore each other, and both name the mismatch. If a founder's file is lost before any of them has shown a cluster, delete all their files and start again. A wiped replica with --bootstrap 1 that reaches nobody founds a new cluster, so drop that flag once a cluster has grown.

A key file has up to four keys of 32 bytes, one to a line in base64 or hex, and may have # comments. Messages are encrypted with the first key, and any of the keys can decrypt them. A password file has one line of up to 512 bytes, or two while the password changes: replicas accept both, and clients give the first.

Secret files are UTF-8, or UTF-16 with a byte-order mark. If one is bad at SIGHUP, the old ones stay in use.

After each start a replica votes only once a quorum has found its file current. That takes 0.5 s unless every other voter answers, and 2 s from its last run if it has moved or --gossip is a wildcard. A higher --registers or --value-room grows this one file.

A start that fails on a flag, a secret or a port leaves the data file untouched. Under systemd a replica is ready once it listens, which may be before it has a quorum. A second SIGTERM or SIGINT ends it at once. It takes fewer clients than --max-connections unless the limit on open files is 128 higher.`
}
