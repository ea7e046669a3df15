package keyring

import (
	"bytes"
	"crypto/fips140"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"strings"
	"sync"
	"time"

	"filippo.io/age"
	"filippo.io/age/agessh"
	"filippo.io/age/armor"
	"filippo.io/age/plugin"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// ErrNoIdentity means that a secret is encrypted, and no identity was given.
var ErrNoIdentity = errors.New("give its age identity as --keyring-identity FILE")

// retryAfter keeps a coordinator, which reads its keyring every few seconds, from asking
// a token or a key service that often for a file that does not open.
const retryAfter = 10 * time.Second

// Identities open an encrypted keyring. They remember what they have decrypted, since
// each use of a plugin can cost a touch or a call to a key service.
type Identities struct {
	path string

	mu     sync.Mutex
	text   []byte
	keys   []age.Identity
	opened map[string]attempt // by path
}

type attempt struct {
	sealed, secret []byte
	err            error
	at             time.Time
}

// LoadIdentities reads an age identity file, or an SSH key without a passphrase. The
// file is read again before each decryption, so it can change with the recipients.
func LoadIdentities(path string) (*Identities, error) {
	if fips140.Enforced() {
		return nil, errFIPS
	}
	ids := &Identities{path: path, opened: map[string]attempt{}}
	if err := ids.load(); err != nil {
		// Not wrapped: a missing identity must not be mistaken for a missing keyring.
		return nil, errors.New("read the keyring's identity: " + err.Error())
	}
	return ids, nil
}

func (ids *Identities) load() error {
	text, err := secretfile.ReadText(ids.path)
	if err != nil || bytes.Equal(text, ids.text) {
		return err
	}
	keys, err := parseIdentities(text)
	if err != nil {
		return fmt.Errorf("%s: %w", ids.path, err)
	}
	ids.text, ids.keys = text, keys
	maps.DeleteFunc(ids.opened, func(_ string, a attempt) bool { return a.err != nil })
	return nil
}

// parseIdentities never quotes the text in an error.
func parseIdentities(text []byte) (keys []age.Identity, err error) {
	switch start := string(bytes.TrimSpace(text)); {
	case isEncrypted(text), strings.HasPrefix(start, "age-encryption.org/"):
		return nil, errors.New("it is itself encrypted; give it through a pipe, as in --keyring-identity <(age -d FILE)")
	case strings.HasPrefix(start, "-----BEGIN"):
		key, err := agessh.ParseIdentity(text)
		if err != nil {
			return nil, fmt.Errorf("not an age identity, nor an SSH key without a passphrase: %w", err)
		}
		return []age.Identity{key}, nil
	}
	for number, line := range keyLines(text) {
		var key age.Identity
		switch {
		case strings.HasPrefix(line, "AGE-PLUGIN-"):
			key, err = plugin.NewIdentity(line, pluginUI)
		case strings.HasPrefix(line, "AGE-SECRET-KEY-PQ-"):
			key, err = age.ParseHybridIdentity(line)
		default:
			key, err = age.ParseX25519Identity(line)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d is not an age identity, which starts with AGE-SECRET-KEY- or AGE-PLUGIN-", number)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("it holds no identity")
	}
	return keys, nil
}

// decrypt may be called on nil.
func (ids *Identities) decrypt(path string, sealed []byte) ([]byte, error) {
	if ids == nil {
		return nil, fmt.Errorf("%s is encrypted: %w", path, ErrNoIdentity)
	}
	ids.mu.Lock()
	defer ids.mu.Unlock()
	if a := ids.opened[path]; a.err != nil || !bytes.Equal(a.sealed, sealed) {
		_ = ids.load() // if the file is gone, use the keys in memory
	}
	a := ids.opened[path]
	if !bytes.Equal(a.sealed, sealed) || a.err != nil && time.Since(a.at) > retryAfter {
		clear(a.secret)
		a = attempt{sealed: sealed}
		a.secret, a.err = ids.open(path, sealed)
		a.at = time.Now()
		ids.opened[path] = a
	}
	return bytes.Clone(a.secret), a.err
}

func (ids *Identities) open(path string, sealed []byte) (secret []byte, err error) {
	r, err := age.Decrypt(armor.NewReader(bytes.NewReader(sealed)), ids.keys...)
	if err == nil {
		secret, err = io.ReadAll(r)
	}
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
		return nil, fmt.Errorf("no identity in %s opens %s", ids.path, path)
	} else if err != nil {
		// Not wrapped: a plugin's missing file must not be mistaken for a missing secret.
		return nil, fmt.Errorf("decrypt %s: %s", path, err.Error())
	}
	return secret, nil
}

// forgetRemoved drops from memory each secret whose file is gone. It may be called on nil.
func (ids *Identities) forgetRemoved() {
	if ids == nil {
		return
	}
	ids.mu.Lock()
	defer ids.mu.Unlock()
	for path, a := range ids.opened {
		if _, err := os.Stat(path); err != nil {
			clear(a.secret)
			delete(ids.opened, path)
		}
	}
}

// recipients returns the identities' public keys, which are not known for plugins and SSH keys.
func (ids *Identities) recipients() (all Recipients, err error) {
	ids.mu.Lock()
	defer ids.mu.Unlock()
	for _, key := range ids.keys {
		switch key := key.(type) {
		case *age.X25519Identity:
			all = append(all, Recipient{key.Recipient().String(), key.Recipient()})
		case *age.HybridIdentity:
			all = append(all, Recipient{key.Recipient().String(), key.Recipient()})
		default:
			return nil, fmt.Errorf("%s does not tell its recipient; first run `coordinator keyring encrypt --recipient R`", ids.path)
		}
	}
	_, err = all.encrypt(nil) // age refuses to mix post-quantum keys with others
	return all, err
}
