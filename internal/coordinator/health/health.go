// Package health keeps the latest outcome of each task that a coordinator repeats.
// Every loop that retries reports here, and from here a failure reaches the log,
// /readyz, the metrics, `keygrove status` and the lease.
package health

import (
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"
)

// A Task is something that a coordinator repeats.
type Task struct {
	// Name is the task's label in metrics and statuses.
	Name    string
	failure string
	effect  effect
}

// An effect is what follows from a task's failure, besides its report.
type effect int

const (
	noEffect effect = iota
	notReady
	// offerLead is notReady, and also offers the lease to the standbys, which may not have the
	// same problem.
	offerLead
)

// The tasks.
var (
	Permissions = Task{"permissions", "the server forbids what a coordinator must do", offerLead}
	Commit      = Task{"commit", "commits are failing", offerLead}
	Replay      = Task{"replay", "cannot catch up with the log", offerLead}
	Read        = Task{"read", "cannot read new events", offerLead}
	Progress    = Task{"progress", "events are not being committed", offerLead}
	Answer      = Task{"answer", "cannot answer requests", offerLead}
	Settings    = Task{"settings", "a stream's settings put the log at risk", notReady}
	Streams     = Task{"streams", "cannot check the streams' settings", noEffect}
	Version     = Task{"version", "a server is too old", noEffect}
	Consumer    = Task{"consumer", "cannot get a consumer, so polling for events", noEffect}
	Lease       = Task{"lease", "cannot use the lease", noEffect}
	Bucket      = Task{"bucket", "cannot keep the lease as available as the log", noEffect}
	Heartbeat   = Task{"heartbeat", "cannot share requests with the other coordinators", noEffect}
	Announce    = Task{"announce", "cannot announce a commit", noEffect}
	Heads       = Task{"heads", "cannot announce heads", noEffect}
	Rotate      = Task{"rotate", "cannot rotate keys", noEffect}
	Move        = Task{"move", "cannot move members to the new master", noEffect}
	Expire      = Task{"expire", "cannot remove silent replicas", noEffect}
	Lookup      = Task{"lookup", "cannot look up a past epoch", noEffect}
	Keyring     = Task{"keyring", "the keyring would fail a restart", noEffect}
	HighWater   = Task{"highwater", "cannot save the high-water mark, so a lost tail could go unnoticed", noEffect}
	Snapshot    = Task{"snapshot", "cannot write a snapshot, so the next start will be slower", noEffect}
	AccessLog   = Task{"access_log", "cannot write the access log, so fetches of keys go unrecorded", noEffect}
	OldLog      = Task{"old_log", "cannot check the log before the snapshot", noEffect}
)

// Tasks lists them all. Of two that fail, the earlier is the likelier cause.
var Tasks = []Task{
	Permissions, Commit, Replay, Read, Progress, Answer, Settings, Streams, Version, Consumer,
	Lease, Bucket, Heartbeat, Announce, Heads, Rotate, Move, Expire, Lookup, Keyring, HighWater, Snapshot, AccessLog, OldLog,
}

// A Problem is a task whose last attempt failed.
type Problem struct {
	Task  string `json:"task"`
	Cause string `json:"cause"`
	// Since is the first of the failures in a row.
	Since time.Time `json:"since"`
}

// logEvery is how often a task that keeps failing for one cause is logged.
const logEvery = time.Minute

// A Board is one coordinator's problems. It is safe for concurrent use.
type Board struct {
	logger *zap.Logger

	mu      sync.Mutex
	failing map[Task]*failure
}

type failure struct {
	err           error
	since, logged time.Time
}

// NewBoard returns a Board with no problems.
func NewBoard(logger *zap.Logger) *Board {
	return &Board{logger: logger, failing: map[Task]*failure{}}
}

// Report records the outcome of an attempt. The error must name no group or member.
func (b *Board) Report(t Task, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := b.failing[t]
	switch {
	case err == nil && f != nil:
		b.logger.Info("no longer failing", zap.String("task", t.Name), zap.Duration("after", time.Since(f.since)))
		delete(b.failing, t)
	case err != nil:
		if f == nil {
			f = &failure{since: time.Now()}
			b.failing[t] = f
		}
		if time.Since(f.logged) > logEvery || f.err.Error() != err.Error() {
			b.logger.Warn(t.failure, zap.String("task", t.Name), zap.Error(err))
			f.logged = time.Now()
		}
		f.err = err
	}
}

// Reporter returns Report for one task.
func (b *Board) Reporter(t Task) func(error) { return func(err error) { b.Report(t, err) } }

// Forget drops the failures of tasks that are no longer attempted.
func (b *Board) Forget(tasks ...Task) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, t := range tasks {
		delete(b.failing, t)
	}
}

// Err returns the failure of the first of these tasks that has one.
func (b *Board) Err(tasks ...Task) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, t := range tasks {
		if f := b.failing[t]; f != nil {
			return fmt.Errorf("%s: %w", t.failure, f.err)
		}
	}
	return nil
}

// NotReady returns the first failure that makes a leader not ready.
func (b *Board) NotReady() error {
	for _, t := range Tasks {
		if err := b.Err(t); err != nil && t.effect >= notReady {
			return err
		}
	}
	return nil
}

// ShouldOfferLead reports whether a standby might do better.
func (b *Board) ShouldOfferLead() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for t := range b.failing {
		if t.effect == offerLead {
			return true
		}
	}
	return false
}

// Problems returns every failure, in the order of Tasks.
func (b *Board) Problems() (problems []Problem) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, t := range Tasks {
		if f := b.failing[t]; f != nil {
			problems = append(problems, Problem{t.Name, t.failure + ": " + f.err.Error(), f.since.UTC()})
		}
	}
	return problems
}
