// Package ledger is the state machine between the two streams. Given membership
// events it drafts the batches to commit, and given a log it checks that each batch
// is the one it would have drafted. It does no I/O: effects come back as data.
// docs/log.md specifies the records.
package ledger

import (
	"errors"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// A Ledger is the fold of a log, with where every key came from. It is not safe for
// concurrent use, and after any error it must be thrown away.
type Ledger struct {
	verifier      signed.Verifier // of the key in force
	keyChanges    KeyChanges
	state         *projection.State
	senders       map[*projection.Group]*rekey.Sender
	installations []Installation
	leavesUnder   map[rekey.MasterID]int
	commits       uint64
	rules         uint64     // of the last event. A batch that only installs a master keeps them.
	respelled     rekey.Hash // of subjects that version 1 hashed wrongly: see Commit.respelled
	membership    Tip
	open          openBatch
}

var (
	errOpenBatch = errors.New("events await a commit")
	errNoMaster  = errors.New("no master is installed")
)

// New returns the Ledger of an empty log.
func New(v signed.Verifier) *Ledger {
	return &Ledger{
		verifier:    v.Only(v.Key),
		state:       projection.New(projection.DefaultSettings()),
		senders:     map[*projection.Group]*rekey.Sender{},
		leavesUnder: map[rekey.MasterID]int{},
		rules:       1,
		membership:  Origin(v).Membership,
		open:        openBatch{byName: map[string]*touchedGroup{}},
	}
}

// State returns the groups, for reading only.
func (l *Ledger) State() *projection.State { return l.state }

// Sender returns a group's key schedule.
func (l *Ledger) Sender(g *projection.Group) *rekey.Sender {
	s, ok := l.senders[g]
	if !ok {
		s = rekey.NewSender(g.Name, &g.Tree)
		l.senders[g] = s
	}
	return s
}

// Commits returns the number of the last batch that was drafted or replayed.
func (l *Ledger) Commits() uint64 { return l.commits }

// Membership returns the last event that was applied.
func (l *Ledger) Membership() Tip { return l.membership }

// Installations returns every master that the log has had, oldest first.
func (l *Ledger) Installations() []Installation { return l.installations }

// Master returns the current master, which is zero for an empty log.
func (l *Ledger) Master() rekey.MasterID {
	if len(l.installations) == 0 {
		return rekey.MasterID{}
	}
	return l.installations[len(l.installations)-1].Master
}

// WasInstalled reports whether a master is, or ever was, the current one.
func (l *Ledger) WasInstalled(id rekey.MasterID) bool {
	return slices.ContainsFunc(l.installations, func(in Installation) bool { return in.Master == id })
}

// LeavesUnder returns how many members' secrets come from a master.
func (l *Ledger) LeavesUnder(id rekey.MasterID) int { return l.leavesUnder[id] }

// CheckMasters returns a [*rekey.MissingMasterError] unless masters has the current
// master and every one that a member still depends on.
func (l *Ledger) CheckMasters(masters rekey.Masters) error {
	for _, in := range l.installations {
		if _, ok := masters[in.Master]; !ok && (in.Master == l.Master() || l.leavesUnder[in.Master] > 0) {
			return &rekey.MissingMasterError{ID: in.Master}
		}
	}
	return nil
}

// Apply folds the next event into the open batch.
func (l *Ledger) Apply(e *Entry) projection.Result {
	l.membership, l.rules = e.Tip, e.rules
	if e.Respelled != "" {
		l.respelled = Tip{e.Seq - 1, l.respelled}.extend(0, e.Respelled, nil).Hash
	}
	result := l.state.Apply(e.Seq, &e.Message)
	if l.rules > 1 {
		result.Receipt.Digest = e.Digest
	}
	if result.Group != nil {
		l.trackLeaf(e, result.Group, result.Leaf)
	}
	l.open.add(e, result)
	return result
}

// signedRespelled returns what the next commit must say of respelled subjects.
func (l *Ledger) signedRespelled() rekey.Hash {
	if l.rules == 1 {
		return rekey.Hash{}
	}
	return l.respelled
}

func (l *Ledger) trackLeaf(e *Entry, g *projection.Group, leaf tree.Ref) {
	op, sender := e.Event.Op, l.Sender(g)
	if op == events.OpLeave || op == events.OpRefresh {
		l.leavesUnder[sender.LeafMaster(leaf)]--
	}
	if op == events.OpJoin || op == events.OpRefresh {
		sender.SetLeaf(leaf, l.Master(), e.Hash)
		l.leavesUnder[l.Master()]++
	}
}

// A Step is what one commit did.
type Step struct {
	Rekeys   []Rekey
	Receipts []events.Receipts
	// Installed is set if the commit installed a master.
	Installed *Installation

	marks []mark
}

// A Rekey is one group's step to a new epoch.
type Rekey struct {
	projection.Rekey
	Event    *rekey.Event
	Position rekey.Position
}

// endBatch moves each changed group to its next epoch. The rekey events that it returns lack key material.
func (l *Ledger) endBatch() *Step {
	l.commits++
	step := &Step{marks: l.open.marks}
	for _, change := range l.state.Commit() {
		g, sender := change.Group, l.Sender(change.Group)
		header := rekey.Header{
			Group: g.Name, Epoch: g.Epoch, Previous: sender.Position().Context, Rules: l.rules,
			Master: l.Master(), LogHash: l.membership.Hash, Grafts: !g.Settings.BackwardSecrecy,
		}
		position := header.Position(l.verifier.Deployment)
		sender.Advance(position, change.Nodes)
		step.Rekeys = append(step.Rekeys, Rekey{change, rekey.NewEvent(header, &g.Tree, change.Nodes), position})
	}
	for _, touched := range l.open.groups {
		g, receipts := l.state.Group(touched.Group), touched.Receipts.Receipts
		for i := range receipts {
			if receipts[i].Outcome != events.Applied {
				continue
			}
			if receipts[i].Epoch = g.Epoch; l.rules > 1 {
				context := l.Sender(g).Position().Context
				receipts[i].Context = events.Digest(context[:])
			}
		}
		step.Receipts = append(step.Receipts, touched.Receipts)
	}
	clear(l.open.byName)
	l.open = openBatch{byName: l.open.byName}
	return step
}

// fill adds the key material to a rekey event, and returns its wrapped epoch secret.
func (l *Ledger) fill(masters rekey.Masters, r Rekey) (rekey.Masked, error) {
	if r.Event.Root == 0 {
		return rekey.Masked{}, nil
	}
	master, ok := masters[l.Master()]
	if !ok {
		return rekey.Masked{}, &rekey.MissingMasterError{ID: l.Master()}
	}
	secret, err := l.Sender(r.Group).Fill(masters, r.Event, r.Nodes)
	if err != nil {
		return rekey.Masked{}, err
	}
	return master.Wrap(r.Position.Context, secret), nil
}
