package coordinator

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/trust"
)

// A logSigner signs with the key that the log has in force.
type logSigner struct {
	// Origin is the Verifier of the log's start.
	Origin signed.Verifier

	keyring   keyring.Keyring
	trustFile string
	reading   sync.Mutex
	keys      atomic.Pointer[keyring.SigningKeys]
	inForce   atomic.Pointer[keyInForce]
}

type keyInForce struct {
	*signed.Signer
	changes ledger.KeyChanges // that led to it
}

func newLogSigner(ring keyring.Keyring, dir string, first *signed.Signer) *logSigner {
	s := &logSigner{Origin: first.Verifier, keyring: ring, trustFile: datadir.Dir(dir).Trust()}
	s.inForce.Store(&keyInForce{Signer: first})
	return s
}

func (s *logSigner) Sign(kind signed.Kind, request, body []byte) []byte {
	return s.inForce.Load().Sign(kind, request, body)
}

func (s *logSigner) SignJSON(kind signed.Kind, request, object []byte) []byte {
	return s.inForce.Load().SignJSON(kind, request, object)
}

// At returns the Verifier for the record at a sequence of the rekey stream.
func (s *logSigner) At(seq uint64) signed.Verifier {
	return s.inForce.Load().changes.VerifierAt(s.Origin, seq)
}

// readKeyring reads the signing keys again, and keeps the trust file in step with them.
func (s *logSigner) readKeyring() error {
	s.reading.Lock()
	defer s.reading.Unlock()
	keys, err := s.keyring.SigningKeys(s.Origin.Namespace)
	if err != nil {
		return err
	}
	if keys[0].Key != s.Origin.Key {
		return fmt.Errorf("%s has become another deployment's keyring", s.keyring)
	}
	if _, err := keys.Find(s.inForce.Load().Public.ID()); err != nil {
		return err
	}
	if before := s.keys.Load(); before == nil || !slices.Equal(before.Trust().Entries(), keys.Trust().Entries()) {
		if err := s.keyring.WriteTrustFile(s.trustFile); err != nil {
			return err
		}
	}
	s.keys.Store(&keys)
	return nil
}

// find looks in the keyring for a key that was copied there just now.
func (s *logSigner) find(id trust.ID) (keyring.SigningKey, error) {
	if key, err := s.keys.Load().Find(id); err == nil {
		return key, nil
	}
	if err := s.readKeyring(); err != nil {
		return keyring.SigningKey{}, err
	}
	return s.keys.Load().Find(id)
}

// follow returns the Signer for a ledger's next commit. Answers go on being signed with a
// later key while the log is read again.
func (s *logSigner) follow(l *ledger.Ledger) (*signed.Signer, error) {
	key, err := s.find(l.SigningKey().ID())
	if err == nil && len(l.KeyChanges()) > len(s.inForce.Load().changes) {
		s.inForce.Store(&keyInForce{key.Signer, l.KeyChanges()})
	}
	return key.Signer, err
}

// trusted returns the keys that could be installed or are in force.
func (s *logSigner) trusted() (ids []trust.ID) {
	for _, key := range *s.keys.Load() {
		if key.Retired == nil {
			ids = append(ids, key.Public.ID())
		}
	}
	return ids
}

// checkNotRetired refuses a log that ends before a change of key which the keyring knows of.
func (s *logSigner) checkNotRetired() error {
	if id := s.inForce.Load().Public.ID(); !slices.Contains(s.trusted(), id) {
		return fmt.Errorf("%w: it ends under signing key %s, which is retired", ops.ErrShortened, id)
	}
	return nil
}

// fold applies a batch that was read from the log. The keyring alone says which keys are
// trusted. The ledger must be locked.
func (r *replicatedState) fold(batch *ledger.Batch) (err error) {
	change := batch.KeyChange
	if change != nil {
		if _, err := r.logSigner.find(change.Key.ID()); err != nil {
			return err
		}
	}
	if _, err := r.ledger.Fold(batch, ledger.Checks{Keys: r.logSigner.keys.Load().Trust()}); err != nil || change == nil {
		return err
	}
	r.snapshot = snapshotSchedule{} // the last one is of no use once its key is retired
	r.signer, err = r.logSigner.follow(r.ledger)
	return err
}

// installKey succeeds for the key that is in force already, so it is safe to ask twice.
func (c *Coordinator) installKey(ctx context.Context, _ string, q ask.Question) (admin.Status, error) {
	key, err := c.signer.find(q.SigningKey)
	switch {
	case err != nil:
		return admin.Status{}, &ask.Problem{Code: ask.BadQuestion, Reason: err.Error() + "; copy its file to every coordinator first"}
	case key.Retired != nil:
		return admin.Status{}, &ask.Problem{Code: ask.BadQuestion, Reason: fmt.Sprintf("signing key %s is retired; add a new one", q.SigningKey)}
	}
	for _, p := range c.peers.with(c.self()) {
		// Worth asking again, since a standby takes a moment to find a new file.
		if !slices.Contains(p.SigningKeys, q.SigningKey) {
			return admin.Status{}, &ask.Problem{Code: ask.Behind, Reason: fmt.Sprintf(
				"coordinator %s lacks signing key %s, and would stop; copy its file there, or stop that coordinator", p.Name, q.SigningKey)}
		}
	}
	done := make(chan error, 1)
	select {
	case c.keyInstallations <- keyInstallation{key.Signer, done}:
	case <-time.After(viewTimeout):
		return admin.Status{}, errBehind
	}
	if err := <-done; err != nil {
		return admin.Status{}, err
	}
	return c.status(ctx, "", q)
}

// A keyInstallation asks the leader to hand signing over to another key.
type keyInstallation struct {
	next *signed.Signer
	done chan<- error // gets one value
}

// writeKeyChange must have no draft before it. It folds nothing itself: the leader reads the
// batch back as a standby does, so a failed write leaves nothing to settle.
func (r *replicatedState) writeKeyChange(ctx context.Context, next *signed.Signer) error {
	if next.Public == r.signer.Public {
		return nil
	}
	records, err := r.ledger.SignKeyChange(r.signer, next, r.assembler, time.Now())
	if err != nil {
		return &ask.Problem{Code: ask.BadQuestion, Reason: err.Error()}
	}
	r.logger.Info("installing a signing key", zap.String("key", string(next.Public.ID())))
	return r.write(ctx, records, 1)
}

// signingKeys lists the keys that the log has had, and then those that it could install.
func (c *Coordinator) signingKeys(l *ledger.Ledger) (all []admin.SigningKey) {
	all = []admin.SigningKey{{ID: c.Key().ID()}}
	if first := l.Installations(); len(first) > 0 {
		all[0].Installed = first[0].Time.UTC()
	}
	for _, change := range l.KeyChanges() {
		all[len(all)-1].LastCommit = change.Commit
		all = append(all, admin.SigningKey{ID: change.Key.ID(), Installed: change.Time.UTC()})
	}
	trusted := c.signer.trusted()
	for i, key := range all {
		if all[i].State = admin.KeyRetired; slices.Contains(trusted, key.ID) {
			all[i].State = admin.KeyReplaced
		}
	}
	all[len(all)-1].State = admin.KeyInForce
	for _, id := range trusted {
		if !slices.ContainsFunc(all, func(key admin.SigningKey) bool { return key.ID == id }) {
			all = append(all, admin.SigningKey{ID: id, State: admin.KeyAdded})
		}
	}
	return all
}
