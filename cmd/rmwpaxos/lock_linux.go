package main

import "syscall"

// dieWithThread keeps a command from outliving a holder that was killed.
func dieWithThread(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
