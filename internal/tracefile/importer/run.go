package importer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/projection"
)

// safeIDWindow is for how many sequences the fold is relied on to remember an id. The rest of its
// window allows for events that are stored and not yet committed.
const safeIDWindow = projection.DuplicateWindow / 2

const splitFileHint = "find the last row that arrived with 'replayer history', and import the rest as a file of its own"

// A Result is what became of a plan's events, in this run and those before it.
type Result struct {
	Tally
	// Earlier counts the events that an earlier run got receipts for, and this one did not send.
	Earlier int
	// Old counts the rows that were left out, because the import of another file sent them.
	Old int
	// Started is false if this run stopped before it published anything.
	Started bool
	Notes   []string
}

// A run is one attempt at an import.
type run struct {
	*Sender
	plan    *Plan
	journal *journal
	path    string // of the journal; empty if none is kept
	result  Result // without its Tally, which is in the journal
}

// Send publishes the events of a plan that has any, and waits for their receipts.
// After an error, the result says how far it came, and Send can be called again.
func (s *Sender) Send(ctx context.Context, p *Plan) (Result, error) {
	r := s.newRun(p)
	err := r.send(ctx)
	r.result.Tally = r.journal.Tally
	return r.result, err
}

func (s *Sender) newRun(p *Plan) *run {
	r := &run{Sender: s, plan: p, journal: &journal{}}
	if s.Dir != "" {
		r.path = s.journalPath(p)
	}
	return r
}

func (s *Sender) journalPath(p *Plan) string {
	deployment := sha256.Sum256([]byte(s.Namespace.String() + " " + s.JetStream.Conn().ConnectedUrlRedacted()))
	if s.Verifier != nil {
		deployment = s.Verifier.Deployment
	}
	return filepath.Join(s.Dir, fmt.Sprintf("%s-%x.json", p.ID, deployment[:6]))
}

func (r *run) send(ctx context.Context) error {
	announced, stop, err := r.listen(r.plan.Groups())
	defer stop()
	if err != nil {
		return err
	}
	if err := r.resume(ctx); err != nil || r.result.Old+r.result.Earlier == r.plan.Events {
		return err
	}
	if err := r.save(); err != nil {
		return err
	}
	r.result.Started = true
	for batch, err := range r.plan.batches(r.result.Earlier) {
		if err != nil {
			return err
		}
		if err := r.sendBatch(ctx, announced, batch); err != nil {
			return fmt.Errorf("lines %d to %d: %w", batch[0].line, batch[len(batch)-1].line, err)
		}
		if err := r.save(); err != nil {
			return err
		}
		if r.Progress != nil {
			r.Progress(r.result.Old + r.journal.Total())
		}
	}
	return nil
}

// resume finds the old rows, and continues from an earlier run's journal if the log matches it.
func (r *run) resume(ctx context.Context) error {
	through, err := r.committed(ctx, r.plan.Groups()[0])
	r.plan.old, r.journal.Through = nil, through
	if err != nil || r.path == "" {
		return err
	}
	j, err := loadJournal(r.path)
	matches := false
	if j != nil {
		matches, err = r.logMatches(ctx, j, through)
	}
	switch {
	case err != nil:
	case matches && j.Total() > 0:
		err = r.plan.loadOldRows(r.path)
	default:
		err = r.findOldRows(ctx, through)
	}
	if err != nil {
		return err
	}
	for _, old := range r.plan.old {
		if old {
			r.result.Old++
		}
	}
	if j == nil {
		return nil
	}
	switch done := j.Total(); {
	case !matches && done > safeIDWindow:
		return errors.New("the log no longer holds all that an earlier run sent, and that was too much to send again safely: " + splitFileHint)
	case !matches:
		r.result.Notes = append(r.result.Notes, "the log no longer holds all that an earlier run sent, so the file is sent from its first row")
		return nil
	case r.result.Old+done < r.plan.Events && through-j.Through > safeIDWindow:
		return fmt.Errorf("the log has grown by %d events since this import stopped after %d, so a repeat might go unnoticed: %s",
			through-j.Through, done, splitFileHint)
	}
	r.journal, r.result.Earlier = j, j.Total()
	return nil
}

// logMatches reports whether the log has the journal's last event. After a restore it may not.
func (r *run) logMatches(ctx context.Context, j *journal, through uint64) (bool, error) {
	if j.Through > through || j.Total() == 0 {
		return j.Through <= through, nil
	}
	stored, err := r.receipt(ctx, j.Group, ask.Question{Seq: j.Last.Seq, Digest: j.Last.Digest})
	if ask.NotFound.Is(err) || ask.Lost.Is(err) {
		return false, nil
	}
	return stored.Outcome == j.Last.Outcome && stored.Epoch == j.Last.Epoch, err
}

func (r *run) sendBatch(ctx context.Context, announced <-chan *nats.Msg, batch []message) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	receipts, err := r.commit(ctx, announced, batch)
	if err != nil {
		return err
	}
	last := receipts[len(batch)-1]
	if err := r.recoverOutcomes(ctx, batch, receipts); err != nil {
		return err
	}
	for i, m := range batch {
		r.journal.count(m.line, receipts[i])
	}
	r.journal.Through, r.journal.Group, r.journal.Last = last.Seq, batch[len(batch)-1].group, last
	return nil
}

// recoverOutcomes replaces the receipts of a batch that was stored twice with those of
// the first copy, which the journal missed. Neither a rejected row, nor a removal whose id
// another change has used, may be reported as a harmless duplicate.
func (r *run) recoverOutcomes(ctx context.Context, batch []message, receipts []events.Receipt) error {
	seen, start := r.journal.Through, receipts[0].Seq
	for i, receipt := range receipts {
		missed := seen < receipt.First && receipt.First < start
		if receipt.Outcome != events.Duplicate || !missed && !batch[i].removes {
			continue
		}
		first, err := r.receipt(ctx, batch[i].group, ask.FirstOf(receipt))
		switch {
		case ask.IDReused.Is(err):
			receipts[i] = events.Receipt{Outcome: events.Rejected, Code: events.Code(ask.IDReused), Reason: "the id is taken by another change"}
		case err != nil:
			return err
		case missed:
			receipts[i], seen = first, receipt.First // a later row with this id is a real duplicate
		}
	}
	return nil
}

// save writes the journal. A short file does not need one, since the fold remembers all its ids.
func (r *run) save() error {
	if r.path == "" {
		return nil
	}
	var err error
	if !r.result.Started {
		err = r.plan.saveList(r.path)
	}
	if err == nil {
		err = r.journal.save(r.path)
	}
	if err == nil {
		return nil
	}
	if r.plan.Events > safeIDWindow {
		return fmt.Errorf("a file this long cannot be resumed without a journal: %w", err)
	}
	r.path, r.result.Notes = "", append(r.result.Notes, "no journal is kept, so another run would send every row again, as a duplicate: "+err.Error())
	return nil
}
