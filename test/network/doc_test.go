// Package network_test runs real replicas on sick networks: paths that drop large
// packets without a word, and hosts that are switched off. The replicas run as
// nobody, with small socket buffers, in network namespaces that lead nowhere else.
//
// Run it as root on Linux, with the tag integration. It needs iproute2 and util-linux.
// The flag -binary tests another build of rmwpaxos.
package network_test
