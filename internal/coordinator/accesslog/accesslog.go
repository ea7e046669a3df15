// Package accesslog records who asked for which keys, as JSON lines. Nothing waits for the
// file: a line that cannot be written is dropped, and a later line says how many were.
package accesslog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/keygrove/keygrove/events"
)

// An Entry is one request for keys, and its answer. It has no secret.
type Entry struct {
	Time   time.Time    `json:"time"`
	Group  string       `json:"group"`
	Member string       `json:"member"`
	KeyID  events.KeyID `json:"key_id"`
	// Epoch is the one asked for, or 0 for the current key and the member's path.
	Epoch uint64 `json:"epoch"`
	// Block is the size of the block of epochs around it that was asked for too.
	Block  uint64 `json:"block,omitzero"`
	Answer string `json:"answer"`
	// Granted are the epochs whose keys the answer holds.
	Granted []uint64 `json:"granted,omitempty"`
}

// A gap stands for entries that were dropped.
type gap struct {
	Time time.Time `json:"time"`
	Lost uint64    `json:"lost"`
}

const (
	// queueLen is eight seconds of entries at the default --welcome-rate.
	queueLen = 16384
	// retryEvery is how often a gap is written, or tried, while no entry comes.
	retryEvery = time.Second
	// closeTimeout keeps a hung file from holding up a stop.
	closeTimeout = 2 * time.Second
)

var errSlow = errors.New("the file takes lines more slowly than they come")

// A Log appends to the file at a path, even after the one that was there is moved or deleted.
type Log struct {
	path    string
	report  func(error)
	queue   chan Entry
	done    chan struct{}
	lost    atomic.Uint64
	closing sync.Once

	// Only the writing goroutine uses these.
	file    *os.File
	noted   uint64 // how many of the lost entries a gap line has reported
	midLine bool   // a write was cut short
}

// Open fails unless the file can be appended to. Report gets the outcome of each later write.
func Open(path string, report func(error)) (*Log, error) {
	l := &Log{path: path, report: report, queue: make(chan Entry, queueLen), done: make(chan struct{})}
	if err := l.reopen(); err != nil {
		return nil, fmt.Errorf("the access log: %w", err)
	}
	go l.run()
	return l, nil
}

// Record never blocks.
func (l *Log) Record(e Entry) {
	select {
	case l.queue <- e:
	default:
		l.lost.Add(1)
		l.report(errSlow)
	}
}

// Lost returns how many entries have been dropped.
func (l *Log) Lost() uint64 { return l.lost.Load() }

// Close writes what is queued. No Record may follow.
func (l *Log) Close() {
	l.closing.Do(func() { close(l.queue) })
	select {
	case <-l.done:
	case <-time.After(closeTimeout):
		l.report(fmt.Errorf("%w: stopping with lines unwritten", errSlow))
	}
}

func (l *Log) run() {
	defer close(l.done)
	retry := time.NewTicker(retryEvery)
	defer retry.Stop()
	for open := true; open; {
		var entries []Entry
		var first Entry
		select {
		case <-retry.C:
		case first, open = <-l.queue:
			if open {
				entries = append(entries, first)
			}
			for range len(l.queue) {
				entries = append(entries, <-l.queue)
			}
		}
		if len(entries) > 0 || l.lost.Load() > l.noted {
			l.report(l.write(entries))
		}
	}
	if err := l.file.Close(); err != nil {
		l.report(err)
	}
}

func (l *Log) write(entries []Entry) error {
	if lost := l.lost.Load(); lost > l.noted {
		if _, err := appendLines(l, []gap{{time.Now().UTC(), lost - l.noted}}); err != nil {
			l.lost.Add(uint64(len(entries)))
			return err
		}
		l.noted = lost
	}
	written, err := appendLines(l, entries)
	l.lost.Add(uint64(len(entries) - written))
	return err
}

// appendLines returns how many lines were written whole.
func appendLines[T Entry | gap](l *Log, lines []T) (int, error) {
	if err := l.reopen(); err != nil {
		return 0, err
	}
	if l.midLine {
		if _, err := l.file.WriteString("\n"); err != nil {
			return 0, err
		}
		l.midLine = false
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	for _, line := range lines {
		if err := encoder.Encode(line); err != nil {
			return 0, err
		}
	}
	n, err := l.file.Write(text.Bytes())
	l.midLine = n > 0 && text.Bytes()[n-1] != '\n'
	return bytes.Count(text.Bytes()[:n], []byte("\n")), err
}

// reopen does nothing while the open file is still the one at the path.
func (l *Log) reopen() error {
	if atPath, err := os.Stat(l.path); err == nil && l.file != nil {
		if open, err := l.file.Stat(); err == nil && os.SameFile(atPath, open) {
			return nil
		}
	}
	// Without O_NONBLOCK, a named pipe that nobody reads would hang the start.
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return err
	}
	if l.file != nil {
		err = l.file.Close()
	}
	l.file, l.midLine = file, false
	return err
}
