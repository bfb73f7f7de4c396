// Package install_test installs the product in each documented way, and follows
// the README, the deployment guide and the operations recipes word for word.
//
// Run it as root on Debian for amd64, with the tag integration. It needs git, gcc,
// libibverbs-dev, iproute2, systemd, systemd-container, openssl, curl, redis-tools
// and promtool. What is cloned is the last commit.
package install_test
