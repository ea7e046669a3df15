// Package compat holds what users stored with each version of the formats, and the test
// that every later release opens it whole. A fixture is never changed or removed. Its
// keys protect nothing.
//
// v1-respelled.zip has an event with a Latin-1 subject, which commit 06a5d0e hashed wrongly
// and then reported as damage.
//
// After a change of format, add one with:
//
//	go test ./test/compat -make v2
package compat
