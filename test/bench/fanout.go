package main

import (
	"context"
	"fmt"
	"path/filepath"
	"runtime"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
)

// measureFanOut sends messages the size of a leave from a million members, one at a time,
// to connections with a member's credentials. Both ends of each are in this process, so
// a server alone needs less time and memory.
func measureFanOut(ctx context.Context, b *bench) ([]figure, error) {
	const messageSize = 1024
	server, err := embedded.Start(embedded.Config{Dir: b.dir, Listen: "127.0.0.1:0"})
	if err != nil {
		return nil, err
	}
	defer server.Close()
	login := connect.Options{Server: server.URL(), NKey: filepath.Join(b.dir, "fleet.nk"), Timeout: patience}
	user := access.User{Name: "fleet", Role: access.Member, Groups: []string{group}}
	if _, err := access.Registry(datadir.Dir(b.dir).Users()).Issue(ctx, user, login.NKey); err != nil {
		return nil, err
	}
	sender, err := server.Connect()
	if err != nil {
		return nil, err
	}
	defer sender.Close()

	a := listenerSet{subject: namespace.Subject(events.TopicLiveRekey, group), size: b.size(2000), allHeard: make(chan struct{}, 1)}
	defer a.close()
	idle := memory()
	if err := a.connectAll(login); err != nil {
		return nil, err
	}
	var rounds samples
	err = b.profile("server", func() (err error) {
		for i := 0; i < b.size(50)*b.runs && err == nil; i++ {
			err = rounds.take(func() error { return a.tell(ctx, sender, make([]byte, messageSize)) })
		}
		return err
	})
	return []figure{
		{what: fmt.Sprintf("deliveries of 1 KiB to %s connections", text.Thousands(a.size)), unit: perSecond, keygrove: rounds.rate(a.size)},
		{what: "memory for a connection", unit: bytes, keygrove: (memory() - idle) / float64(a.size)},
	}, err
}

// A listenerSet is connections that only listen.
type listenerSet struct {
	subject  string
	size     int
	conns    []*nats.Conn
	heard    atomic.Int64
	allHeard chan struct{}
}

func (a *listenerSet) connectAll(login connect.Options) error {
	for range a.size {
		nc, err := connect.Dial(login)
		if err != nil {
			return err
		}
		a.conns = append(a.conns, nc)
		_, err = nc.Subscribe(a.subject, func(*nats.Msg) {
			if a.heard.Add(1)%int64(a.size) == 0 {
				a.allHeard <- struct{}{}
			}
		})
		if err != nil {
			return err
		}
		if err := nc.Flush(); err != nil {
			return err
		}
	}
	return nil
}

func (a *listenerSet) tell(ctx context.Context, sender *nats.Conn, message []byte) error {
	if err := sender.Publish(a.subject, message); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case <-a.allHeard:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (a *listenerSet) close() {
	for _, nc := range a.conns {
		nc.Close()
	}
}

// memory returns the live heap and the stacks.
func memory() float64 {
	heap := liveHeap()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return heap + float64(stats.StackInuse)
}
