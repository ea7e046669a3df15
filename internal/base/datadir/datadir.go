// Package datadir names the files through which an embedded server and the
// commands beside it find each other.
package datadir

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// TrustFile is the name of [Dir.Trust].
const TrustFile = "coordinator.pub"

// A Dir is a coordinator's data directory.
type Dir string

// Store is the directory of the server's streams.
func (d Dir) Store() string { return d.join("nats") }

// StoreLock is the file that a server keeps locked while it runs.
func (d Dir) StoreLock() string { return d.join("nats.lock") }

// ServerURL is the file with the running server's address.
func (d Dir) ServerURL() string { return d.join("server.url") }

// OperatorKey is the file with the operator's nkey seed.
func (d Dir) OperatorKey() string { return d.join("operator.nk") }

// Users is the file that lists the issued credentials.
func (d Dir) Users() string { return d.join("users.conf") }

// Keyring is the directory of the signing key and the masters.
func (d Dir) Keyring() string { return d.join("keyring") }

// Trust is the file of public keys that clients are given.
func (d Dir) Trust() string { return d.join(TrustFile) }

// HasDeployment reports whether there is a keyring, a store or a users file.
func (d Dir) HasDeployment() bool {
	return slices.ContainsFunc([]string{d.Keyring(), d.Store(), d.Users()}, func(path string) bool {
		_, err := os.Lstat(path)
		return err == nil
	})
}

// Namespaces returns those that have left a high-water mark or a snapshot, and so share the keyring.
func (d Dir) Namespaces() (names []string, err error) {
	files, err := os.ReadDir(string(d))
	for _, file := range files {
		if name, kind, _ := strings.Cut(file.Name(), "."); name != "" && (kind == "highwater" || kind == "snapshot") {
			names = append(names, name)
		}
	}
	return slices.Compact(names), err
}

func (d Dir) join(name string) string { return filepath.Join(string(d), name) }
