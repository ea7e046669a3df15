// Package layers has only tests. They hold the module's imports to the table of
// layers in docs/architecture.md.
package layers
