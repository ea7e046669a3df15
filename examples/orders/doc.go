// Package orders has the tests of an example service: a producer and a pool of workers on a
// JetStream work queue, whose orders only they can read. docs/services.md runs it.
package orders
