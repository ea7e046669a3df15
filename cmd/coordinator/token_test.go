package main

import (
	"os"
	"path/filepath"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

const tokenPlugin = "age-plugin-token"

// runTokenPlugin makes the test binary an age plugin that acts as a hardware token. Its key is
// in the directory that its recipients and identities name, where it leaves a file for each use.
func runTokenPlugin() int {
	load := func(dir []byte) (*age.X25519Identity, error) {
		key, err := os.ReadFile(filepath.Join(string(dir), "key"))
		if err != nil {
			return nil, err
		}
		return age.ParseX25519Identity(string(key))
	}
	p := servicetest.Must(plugin.New("token"))
	p.HandleRecipient(func(dir []byte) (age.Recipient, error) {
		key, err := load(dir)
		if err != nil {
			return nil, err
		}
		return key.Recipient(), nil
	})
	p.HandleIdentity(func(dir []byte) (age.Identity, error) {
		_ = servicetest.Must(os.CreateTemp(string(dir), "touch")).Close()
		return load(dir)
	})
	return p.Main()
}
