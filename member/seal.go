package member

import (
	"cmp"
	"context"
	"crypto/fips140"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/rekey"
)

// Seal encrypts plaintext for the current members. Open must be given the same associated
// data, which may be nil. Any number of members may seal at once. The result does not
// prove which of them did.
//
// Seal never uses a key that is known to be out of date: it waits for the next. It
// returns [ErrUnreachable] once the key has gone unconfirmed for MaxStaleness.
func (m *Member) Seal(ctx context.Context, plaintext, associated []byte) ([]byte, error) {
	if err := checkCipherAllowed(); err != nil {
		return nil, err
	}
	key, err := m.currentKey(ctx)
	if err != nil {
		return nil, err
	}
	var salt rekey.Salt
	_, _ = rand.Read(salt[:]) // never fails
	return key.Seal(salt, plaintext, associated), nil
}

// Open decrypts what any member sealed, in any epoch that this one is entitled to. It
// asks a coordinator only for a key that is not in memory. It does not detect replays,
// and a former member can still seal under an epoch that it held: to refuse such data,
// check the epoch that [EpochOf] gives.
func (m *Member) Open(ctx context.Context, sealed, associated []byte) ([]byte, error) {
	s, err := rekey.ParseSealed(sealed)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrForged, err)
	}
	key, err := m.epochKey(ctx, s.Epoch, s.Names)
	if err != nil {
		return nil, err
	}
	if !s.Names(key.Position) {
		return nil, m.otherHistory(s.Epoch)
	}
	if err := checkCipherAllowed(); err != nil {
		return nil, err
	}
	plaintext, err := key.Open(s, associated)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrForged, err)
	}
	return plaintext, nil
}

// EpochOf returns the epoch that sealed data names. Trust it only once Open has succeeded.
// A removed member can still seal in the epochs that it had, so use it to refuse old ones.
func EpochOf(sealed []byte) (uint64, error) {
	s, err := rekey.ParseSealed(sealed)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrForged, err)
	}
	return s.Epoch, nil
}

// Export derives a secret of the current epoch for another protocol's use, under the
// same conditions as Seal. All members get the same for one epoch, label and length.
func (m *Member) Export(ctx context.Context, label string, length int) (secret []byte, epoch uint64, err error) {
	key, err := m.currentKey(ctx)
	if err != nil {
		return nil, 0, err
	}
	secret, err = key.Export(label, length)
	return secret, key.Epoch, err
}

// ExportAt is Export for the epoch that another member names.
func (m *Member) ExportAt(ctx context.Context, epoch uint64, label string, length int) ([]byte, error) {
	if epoch == 0 {
		return nil, errors.New("epochs start at 1")
	}
	// After a fork the same number has another key, so wait until the member is current.
	// During an outage, go on unless there is a sign of a fork.
	m.keepFresh()
	err := m.waitForCoordinator(ctx, func() bool {
		return m.isCurrent() || !m.tracker.disputed && (m.failure != nil || m.ended != nil)
	})
	if err != nil {
		return nil, err
	}
	key, err := m.epochKey(ctx, epoch, m.tracker.matchEpoch(epoch))
	if err != nil {
		return nil, err
	}
	return key.Export(label, length)
}

func (m *Member) currentKey(ctx context.Context) (key rekey.EpochKey, err error) {
	m.keepFresh()
	settled := func() bool {
		staleness := m.tracker.staleness(time.Now())
		switch fresh := staleness < m.config.MaxStaleness; {
		case m.ended != nil:
			err = m.ended
		case fresh && m.tracker.inStep():
			key = m.tracker.key
		case !fresh && m.failure != nil && time.Since(m.keptFreshSince) > m.config.MaxStaleness:
			err = m.unconfirmed(fmt.Sprintf("the key was last confirmed %s ago", staleness.Round(time.Millisecond)))
		default:
			m.wakeFollower()
			return false
		}
		return true
	}
	if expired := m.waitForCoordinator(ctx, settled); expired != nil {
		return key, expired
	}
	return key, err
}

// keepFresh has the member follow heads for the rest of its life.
func (m *Member) keepFresh() {
	m.keepFreshOnce.Do(func() {
		m.keptFreshSince = time.Now()
		m.needHeads()
	})
}

// unconfirmed needs the lock.
func (m *Member) unconfirmed(problem string) error {
	if errors.Is(m.failure, errBadAnswer) {
		return fmt.Errorf("%s: %w: %w", problem, ErrUnreachable, m.failure)
	}
	return fmt.Errorf("%s: %w", problem, cmp.Or(m.failure, ErrUnreachable))
}

// checkCipherAllowed fails where crypto/cipher would refuse the cipher of sealed data.
func checkCipherAllowed() error {
	if fips140.Enforced() {
		return errors.New("sealed data uses AES-GCM with a fixed nonce and a key for each message, " +
			"which GODEBUG=fips140=only forbids; use fips140=on")
	}
	return nil
}
