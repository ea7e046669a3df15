package recovery

import (
	"cmp"
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/projection"
)

// A Survey is what is left of a log.
type Survey struct {
	// Roster is the fold of every event that is left, committed or not.
	Roster Roster
	// Events counts the remaining events, and Missing the sequences lost among them.
	Events, Missing uint64
	// Head is the last commit up to which both streams are whole.
	Head ledger.Head
	// Cut counts the sequences of the rekey stream after Head. Fault is the first
	// damage that was met there, if any.
	Cut   uint64
	Fault *ledger.Fault
	// Mark is the high-water mark: the latest commit known to have existed.
	// Its Commit is 0 if nothing is known.
	Mark ledger.Head

	lastUnderRules1 uint64 // the last event that was committed under version 1 of the rules
}

// last returns a stream's last sequence, which is 0 if the stream is gone.
func last(ctx context.Context, s *ops.Stream) (uint64, error) {
	seq, err := s.Last(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return 0, nil
	}
	return seq, err
}

func (r *Recovery) survey(ctx context.Context) error {
	rekeyEnd, err := last(ctx, r.log.Rekey)
	if err != nil {
		return err
	}
	membershipEnd, err := last(ctx, r.log.Membership)
	if err != nil {
		return err
	}
	err = r.replay(ctx, rekeyEnd, membershipEnd)
	if errors.As(err, &r.Fault) {
		// The ledger may have stopped in the middle of a commit.
		err = r.replay(ctx, r.Head.Rekey.Seq, r.Head.Membership.Seq)
	}
	if err != nil {
		return err
	}
	r.Cut = rekeyEnd - r.Head.Rekey.Seq
	return r.foldRoster(ctx, membershipEnd)
}

// foldRoster numbers the events as they will be once the gaps are closed.
func (r *Recovery) foldRoster(ctx context.Context, end uint64) error {
	state := projection.New(projection.DefaultSettings())
	for record, err := range r.log.Membership.Read(ctx, 0, end) {
		if err != nil {
			return err
		}
		r.Events++
		rules := uint64(projection.Rules)
		if record.Seq <= r.lastUnderRules1 {
			rules = 1
		}
		message := r.site.Namespace.Parse(record, rules)
		state.Apply(r.Events, &message)
	}
	r.Missing, r.Roster = end-r.Events, Roster{}
	for g := range state.Groups() {
		for m := range g.Members() {
			r.Roster[GroupMember{g.Name, m.Name}] = m.KeyID
		}
	}
	return nil
}

// replay starts a new ledger, and moves Head along the commits that it accepts.
func (r *Recovery) replay(ctx context.Context, rekeyEnd, membershipEnd uint64) error {
	r.signer = r.keys[0]
	v := r.signer.Verifier
	r.ledger, r.Head, r.lastUnderRules1 = ledger.New(v), ledger.Origin(v), 0
	assembler := ledger.NewAssembler(v, r.Head)
	rekey, membership := r.log.Rekey.Read(ctx, 0, rekeyEnd), r.log.Membership.Read(ctx, 0, membershipEnd)
	err := ledger.Replay(ctx, assembler, rekey, membership, func(batch *ledger.Batch) error {
		if err := r.fold(batch); err != nil {
			return err
		}
		if r.Head = batch.Head; batch.Commit.Rules == 1 {
			r.lastUnderRules1 = r.Head.Membership.Seq
		}
		return nil
	})
	return cmp.Or(err, assembler.End())
}
