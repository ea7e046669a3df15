package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator/health"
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

// findEpoch remembers what it finds, since members come back from a gap, or read a backlog,
// many at a time.
func (c *Coordinator) findEpoch(ctx context.Context, name epochName) (stored storedEpoch, err error) {
	if stored, _ = c.epochs.Get(name); stored.event != nil {
		return stored, nil
	}
	probe := func(from uint64) (at uint64, order int, err error) {
		if stored, err = c.nextEpoch(ctx, name.group, from); err != nil {
			return 0, 0, err
		}
		return stored.commitSeq, cmp.Compare(stored.event.Epoch, name.epoch), nil
	}
	// After the epoch before, one step finds it.
	order := 1
	if before, _ := c.epochs.Get(epochName{name.group, name.epoch - 1}); before.event != nil {
		_, order, err = probe(before.commitSeq + 1)
	}
	if err == nil && order != 0 {
		err = c.search(probe)
	}
	if c.health.Report(health.Lookup, err); err == nil {
		c.epochs.Set(name, stored)
	}
	return stored, err
}

// nextEpoch returns the group's first epoch that was committed at or after a sequence.
func (c *Coordinator) nextEpoch(ctx context.Context, group string, from uint64) (storedEpoch, error) {
	record, commit, err := c.nextCommitted(ctx, from, c.config.Namespace.Subject(events.TopicRekey, group))
	if err != nil {
		return storedEpoch{}, err
	}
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
