// Package specmember tests the protocol's vectors. It has a second member, which follows
// docs/protocol.md and uses none of Keygrove's code. That member must pass the vectors,
// and must fail them once any one of its bugs is switched on.
//
// To cover a new rule of the protocol, check it here with require, or give it a wrong
// variant with has. The test then fails until a vector catches that bug.
package specmember
