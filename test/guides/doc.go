// Package guides has only tests. They run the commands of the guides under docs/ with
// the real programs, and check that those leave what the guide promises.
package guides
