package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

// An epochName is one epoch of one group.
type epochName struct {
	group string
	epoch uint64
}

// A storedEpoch is what the rekey stream holds of an epoch. It has no secret.
type storedEpoch struct {
	event   *rekey.Event // without its nodes
	wrapped rekey.Masked
	// commitSeq is the sequence of its commit record.
	commitSeq uint64
}

var (
	errEmptyEpoch = errors.New("the group was empty in that epoch")
	errWrongKey   = errors.New("the server's records give a key that does not match its epoch's tag")
)

// findEpochKey unwraps the key of an epoch that has been committed.
func (c *Coordinator) findEpochKey(ctx context.Context, name epochName) (rekey.EpochKey, error) {
	stored, err := c.findEpoch(ctx, name)
	if err != nil {
		return rekey.EpochKey{}, err
	}
	if stored.event.Root == 0 {
		return rekey.EpochKey{}, errEmptyEpoch
	}
	master, ok := (*c.masters.Load())[stored.event.Master]
	if !ok {
		return rekey.EpochKey{}, &rekey.MissingMasterError{ID: stored.event.Master}
	}
	position := stored.event.Position(c.signer.Origin.Deployment)
	key := rekey.EpochKey{Position: position, Secret: master.Unwrap(position.Context, stored.wrapped)}
	if !stored.event.Confirms(key.Secret) {
		c.epochs.Set(name, storedEpoch{})
		c.health.Report(health.Lookup, errWrongKey)
		return rekey.EpochKey{}, errWrongKey
	}
	return key, nil
}

// findEpoch caches what it finds, since members come back from a gap, or read a backlog,
// many at a time.
func (c *Coordinator) findEpoch(ctx context.Context, name epochName) (stored storedEpoch, err error) {
	if stored, _ = c.epochs.Get(name); stored.event != nil {
		return stored, nil
	}
	err = c.search(func(from uint64) (at uint64, order int, err error) {
		record, commit, err := c.nextCommitted(ctx, from, c.config.Namespace.Subject(events.TopicRekey, name.group))
		if err == nil {
			stored, err = c.readEpoch(name.group, record, commit)
		}
		if err != nil {
			return 0, 0, err
		}
		return stored.commitSeq, cmp.Compare(stored.event.Epoch, name.epoch), nil
	})
	if c.health.Report(health.Lookup, err); err == nil {
		c.epochs.Set(name, stored)
	}
	return stored, err
}

// readAheadTime is how long a request spends on epochs that its member only might need.
const readAheadTime = 500 * time.Millisecond

// readAhead caches what it can of a range of epochs. It steps from each to the next, where
// a search takes many steps, and checks their signatures on every core.
func (c *Coordinator) readAhead(ctx context.Context, group string, first, last uint64) {
	for first <= last && c.isCached(epochName{group, first}) {
		first++
	}
	if first >= last {
		return
	}
	if !c.isCached(epochName{group, first - 1}) {
		first++
	}
	before, err := c.findEpoch(ctx, epochName{group, first - 1})
	if err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, readAheadTime)
	defer cancel()
	var checks errgroup.Group
	checks.SetLimit(4 * runtime.GOMAXPROCS(0))
	for after := before.commitSeq; first <= last; first++ {
		record, err := c.requestLog.Rekey.Find(ctx, after+1, c.config.Namespace.Subject(events.TopicRekey, group))
		if err != nil {
			break
		}
		after = record.Seq
		checks.Go(func() error { return c.cacheEpoch(ctx, group, record) })
	}
	_ = checks.Wait() // an epoch that is missed is searched for when it is wanted
}

func (c *Coordinator) isCached(name epochName) bool {
	stored, _ := c.epochs.Get(name)
	return stored.event != nil
}

func (c *Coordinator) cacheEpoch(ctx context.Context, group string, record events.Record) error {
	commit, err := c.nextCommit(ctx, record.Seq)
	if err != nil {
		return err
	}
	stored, err := c.readEpoch(group, record, commit)
	if err == nil {
		c.epochs.Set(epochName{group, stored.event.Epoch}, stored)
	}
	return err
}

// readEpoch fails unless the record is the group's rekey event in that commit.
func (c *Coordinator) readEpoch(group string, record events.Record, commit *ledger.Commit) (storedEpoch, error) {
	body, err := c.signer.At(record.Seq).Open(signed.Rekey, nil, record.Data)
	if err != nil {
		return storedEpoch{}, err
	}
	index := record.Seq - commit.FirstRecord() // rekey events come first in their batch
	event, err := rekey.ParseEvent(body)
	if err != nil || event.Group != group || event.LogHash != commit.Membership.Hash || index >= uint64(len(commit.Wrapped)) {
		return storedEpoch{}, fmt.Errorf("sequence %d is not what commit %d wrote", record.Seq, commit.Number)
	}
	event.Nodes = nil
	return storedEpoch{event, commit.Wrapped[index], commit.Written.Seq + 1}, nil
}
