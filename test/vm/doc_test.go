// Package vm_test runs whole clusters on soft-RoCE and emulated NVDIMMs. Its
// tests are behind the build tag vm, and scripts/vm-test runs them in a guest.
package vm_test
