// Package upgrade_test builds each release from the repository's history, and
// upgrades a cluster of it to this tree while it serves.
//
// Run it with the tag integration. It needs git, tar and a clone with its history.
package upgrade_test
