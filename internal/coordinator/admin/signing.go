package admin

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/trust"
)

// A SigningKey is one that the log has had, or could install.
type SigningKey struct {
	ID        trust.ID  `json:"id"`
	State     KeyState  `json:"state"`
	Installed time.Time `json:"installed,omitzero"`
	// LastCommit is the one that installed the next key.
	LastCommit uint64 `json:"last_commit,omitzero"`
}

// A KeyState is the state of a signing key in the keyring of the coordinator that answers.
type KeyState string

// The states, in the order that a key goes through them.
const (
	KeyAdded    KeyState = "added"
	KeyInForce  KeyState = "signing"
	KeyReplaced KeyState = "can be retired"
	KeyRetired  KeyState = "retired"
)

// AddKey puts a new signing key in a data directory's keyring and trust file.
func AddKey(dir datadir.Dir, ring keyring.Keyring) (trust.ID, error) {
	if err := ring.CheckExists(); err != nil {
		return "", fmt.Errorf("--data must be a coordinator's directory: %w", err)
	}
	if err := ring.WriteTrustFile(dir.Trust()); err != nil { // so that no key is added that cannot be listed
		return "", err
	}
	id, err := ring.AddSigningKey()
	if err != nil {
		return "", err
	}
	return id, ring.WriteTrustFile(dir.Trust())
}

// InstallKey has the leader make a key in its keyring the one that signs.
func (c Client) InstallKey(ctx context.Context, id trust.ID) (Status, error) {
	return askAdmin[Status](ctx, c, VerbInstallKey, ask.Question{SigningKey: id})
}

// RetireKeys ends trust in signing keys, in a data directory's keyring and trust file.
// Without ids it retires every key that the log has replaced. It returns the keys that it retired.
func (c Client) RetireKeys(ctx context.Context, dir datadir.Dir, ring keyring.Keyring, ids ...trust.ID) ([]trust.ID, error) {
	keys, err := ring.SigningKeys(c.Verifier.Namespace)
	if err != nil {
		return nil, fmt.Errorf("read the coordinator's keyring: %w", err)
	}
	if keys[0].Key != c.Verifier.Key {
		return nil, fmt.Errorf("the keyring in %s is not that of the trusted key", ring)
	}
	namespaces, err := dir.Namespaces()
	if err != nil {
		return nil, err
	}
	for _, other := range namespaces {
		if other != c.Verifier.Namespace.String() {
			return nil, fmt.Errorf("namespace %s has used %s too, and would stop without its signing key; "+
				"give it a copy of that directory, and delete %[1]s.highwater and %[1]s.snapshot here", other, dir)
		}
	}
	status, err := c.Status(ctx)
	if err != nil {
		return nil, err
	}
	retirements := map[trust.ID]keyring.Retirement{}
	var replaced []trust.ID
	for i, key := range status.SigningKeys {
		if key.State == KeyInForce && slices.Contains(ids, key.ID) {
			return nil, fmt.Errorf("signing key %s is the one that signs; install another first", key.ID)
		}
		if key.LastCommit > 0 && i+1 < len(status.SigningKeys) {
			retirements[key.ID], replaced = keyring.Retirement{LastCommit: key.LastCommit, Next: status.SigningKeys[i+1].ID}, append(replaced, key.ID)
		}
	}
	if len(ids) == 0 {
		if ids = replaced; len(ids) == 0 {
			return nil, fmt.Errorf("namespace %s has replaced no signing key; install another first", status.Namespace)
		}
	}
	for _, id := range ids {
		if _, err := keys.Find(id); err != nil {
			return nil, err
		}
	}
	for _, id := range ids {
		retirement := retirements[id]
		retirement.Namespace = status.Namespace
		if err := ring.Retire(id, retirement); err != nil {
			return nil, err
		}
	}
	return ids, ring.WriteTrustFile(dir.Trust())
}
