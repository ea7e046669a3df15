package ledgertest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"

	"github.com/keygrove/keygrove/internal/ledger"
)

// ChangeKey installs a new signing key, which becomes the Log's SigningKey and Signer.
// Logs of one seed that give the same name get the same key.
func (l *Log) ChangeKey(name string) {
	l.t.Helper()
	seed := sha256.Sum256(fmt.Appendf(nil, "signing key %d %s", l.seed, name))
	key := ed25519.NewKeyFromSeed(seed[:])
	next := l.Signer.Signer(key)
	records, err := l.Ledger.SignKeyChange(l.Signer, next, l.assembler, l.tick())
	l.must(err)
	for _, r := range records {
		l.store(r)
	}
	_, err = l.Ledger.Fold(l.Batches[len(l.Batches)-1], ledger.Checks{})
	l.must(err)
	l.SigningKey, l.Signer = key, next
}
