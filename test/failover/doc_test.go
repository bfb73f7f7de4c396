// Package failover_test runs the Redis libraries in Sentinel and Cluster mode while replicas fail.
// It needs the build tag integration, root, nftables, and what package libraries needs.
package failover_test
