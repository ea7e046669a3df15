package faults

import "syscall"

// Even a test that crashes leaves no coordinator behind.
func init() { processAttributes.Pdeathsig = syscall.SIGKILL }
