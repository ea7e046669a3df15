package keyring

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/trust"
)

// A retired key keeps its file. Recovery needs it if the log loses the commit that replaced it.
const (
	signingPrefix  = "signing-"
	retiredPrefix  = "retired-"
	retirementType = "KEYGROVE RETIREMENT V1"
)

// SigningKeyFile returns the path of any signing key but the deployment's first.
func (k Keyring) SigningKeyFile(id trust.ID) string {
	return k.path(signingPrefix + string(id) + secretSuffix)
}

// retirementFile returns the path of the file that ends trust in a signing key.
func (k Keyring) retirementFile(id trust.ID) string {
	return k.path(retiredPrefix + string(id) + secretSuffix)
}

// AddSigningKey stores a new signing key. It signs nothing until the log installs it.
func (k Keyring) AddSigningKey() (trust.ID, error) {
	public, text, err := newSigningKey()
	if err != nil {
		return "", err
	}
	return public.ID(), k.add(k.SigningKeyFile(public.ID()), text)
}

func newSigningKey() (public trust.Key, text []byte, err error) {
	publicKey, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return public, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return trust.Key(publicKey), pem.EncodeToMemory(&pem.Block{Type: signingType, Bytes: der}), err
}

func (k Keyring) readSigningKey(path string) (ed25519.PrivateKey, error) {
	der, err := k.readPEM(path, signingType)
	if err != nil {
		return nil, err
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(der)
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, damaged(path)
	}
	return key, nil
}

// Signer reads the deployment's first signing key, which tells one keyring from another.
// The error matches [fs.ErrNotExist] if there is none.
func (k Keyring) Signer(ns events.Namespace) (*signed.Signer, error) {
	key, err := k.readSigningKey(k.path(signingFile))
	if err != nil {
		return nil, err
	}
	return signed.NewSigner(key, ns), nil
}

// A Retirement records where a signing key was replaced in a namespace's log.
type Retirement struct {
	Namespace string `json:"namespace"`
	// LastCommit is the commit that installed the Next key. It is 0 if the key never signed.
	LastCommit uint64   `json:"last_commit,omitzero"`
	Next       trust.ID `json:"next,omitzero"`
}

// Retire ends trust in a signing key, for good. It is safe to do twice.
func (k Keyring) Retire(id trust.ID, r Retirement) error {
	object, err := json.Marshal(r)
	if err == nil {
		err = k.add(k.retirementFile(id), pem.EncodeToMemory(&pem.Block{Type: retirementType, Bytes: object}))
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// A SigningKey is a private signing key, with its state in the keyring.
type SigningKey struct {
	*signed.Signer
	// Retired is nil while the key is trusted.
	Retired *Retirement
}

// SigningKeys are all the signing keys of a keyring, starting with the deployment's first.
type SigningKeys []SigningKey

// SigningKeys reads every signing key. The error matches [fs.ErrNotExist] if there is no keyring.
func (k Keyring) SigningKeys(ns events.Namespace) (SigningKeys, error) {
	keys, err := k.readSigningKeys(ns)
	for _, key := range keys {
		// LastCommit is a position in one namespace's log. In another, it would make genuine commits
		// look forged.
		if r := key.Retired; r != nil && r.Namespace != ns.String() {
			return nil, fmt.Errorf("the keyring in %s has retired a signing key of namespace %s, and can serve no other; check --namespace and --data", k, r.Namespace)
		}
	}
	return keys, err
}

func (k Keyring) readSigningKeys(ns events.Namespace) (SigningKeys, error) {
	first, err := k.Signer(ns)
	if err != nil {
		return nil, err
	}
	paths, err := k.secrets()
	if err != nil {
		return nil, err
	}
	keys := SigningKeys{{Signer: first}}
	for _, path := range paths {
		if !strings.HasPrefix(filepath.Base(path), signingPrefix) {
			continue
		}
		key, err := k.readSigningKey(path)
		if err != nil {
			return nil, err
		}
		signer := first.Signer(key)
		if k.SigningKeyFile(signer.Public.ID()) != path {
			return nil, damaged(path)
		}
		keys = append(keys, SigningKey{Signer: signer})
	}
	for i, key := range keys {
		path := k.retirementFile(key.Public.ID())
		if !slices.Contains(paths, path) {
			continue
		}
		object, err := k.readPEM(path, retirementType)
		if err != nil {
			return nil, err
		}
		if json.Unmarshal(object, &keys[i].Retired) != nil || keys[i].Retired == nil || i == 0 && keys[i].Retired.LastCommit == 0 {
			return nil, damaged(path)
		}
	}
	return keys, nil
}

// A MissingKeyError names a signing key that the keyring lacks.
type MissingKeyError struct{ ID trust.ID }

func (e *MissingKeyError) Error() string {
	return fmt.Sprintf("signing key %s is not in the keyring", e.ID)
}

// Find returns a key, or a [*MissingKeyError].
func (keys SigningKeys) Find(id trust.ID) (SigningKey, error) {
	for _, key := range keys {
		if key.Public.ID() == id {
			return key, nil
		}
	}
	return SigningKey{}, &MissingKeyError{id}
}

// Successor returns the key itself or, if it is retired, the first of its replacements that is not.
func (keys SigningKeys) Successor(key SigningKey) (_ SigningKey, err error) {
	for range keys {
		if key.Retired == nil {
			return key, nil
		}
		if key, err = keys.Find(key.Retired.Next); err != nil {
			return key, err
		}
	}
	return key, errors.New("every signing key in the keyring is retired")
}

// Trust returns what clients should trust. A key that was retired unused is left out.
func (keys SigningKeys) Trust() trust.Set {
	var entries []trust.Entry
	for _, key := range keys {
		if key.Retired == nil {
			entries = append(entries, trust.Entry{Key: key.Public})
		} else if key.Retired.LastCommit > 0 {
			entries = append(entries, trust.Entry{Key: key.Public, LastCommit: key.Retired.LastCommit})
		}
	}
	return trust.NewSet(entries[0], entries[1:]...)
}

// WriteTrustFile writes the keyring's public keys. A coordinator and a command may both
// do so, and the lock keeps the one that read the keyring first from writing last.
func (k Keyring) WriteTrustFile(path string) error {
	return k.locked(func() error {
		keys, err := k.readSigningKeys(events.DefaultNamespace) // public keys are the same in all
		if err != nil {
			return err
		}
		return secretfile.ReplaceBytes(path, 0o644, keys.Trust().PEM())
	})
}
