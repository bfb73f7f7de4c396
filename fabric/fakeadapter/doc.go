// Package fakeadapter stands in for libibverbs, to test what soft-RoCE cannot show: InfiniBand,
// and the rules in which the mlx5, irdma and bnxt_re drivers differ. It follows their
// sources, not measurements. A program that imports it has no real RDMA.
package fakeadapter
