package cli

import (
	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/internal/disk/keyring"
)

// KeyringIdentity is the flag that opens an encrypted keyring.
type KeyringIdentity struct{ path string }

// AddFlag registers the flag.
func (k *KeyringIdentity) AddFlag(flags *pflag.FlagSet) {
	flags.StringVar(&k.path, "keyring-identity", "", "age identity `FILE` that opens an encrypted keyring")
}

// Load returns nil if the flag was not given.
func (k *KeyringIdentity) Load() (*keyring.Identities, error) {
	if k.path == "" {
		return nil, nil
	}
	return keyring.LoadIdentities(k.path)
}

// Keyring returns the keyring of a data directory, with the flag's identities.
func (k *KeyringIdentity) Keyring(dataDir string) (keyring.Keyring, error) {
	identities, err := k.Load()
	return keyring.In(dataDir).With(identities), err
}
