// Package faults holds the tests that break a running service: they kill and pause
// processes, cut connections, lose writes and fill storage. docs/testing.md lists them.
package faults
