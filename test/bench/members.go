package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
)

// A memberSet is real members of one group, each on a connection of its own.
type memberSet struct {
	configs []member.Config
	conns   []*nats.Conn
	members []*member.Member
}

func measureMembers(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	// These members stay, while as many others join and leave.
	c, t, size := new(memberSet), newTraffic(1), b.size(2000)
	defer c.close()
	if err := c.connectAll(ctx, s, t, size); err != nil {
		return nil, err
	}
	p, err := s.publisher(namespace)
	if err != nil {
		return nil, err
	}
	var single, bursts, welcomes samples
	err = b.profile("leaves", func() error {
		for range b.size(50) {
			if err := single.take(func() error { return c.change(ctx, p, t.leave(0)) }); err != nil {
				return err
			}
			if err := c.change(ctx, p, t.join(0)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	burst := b.size(1000)
	for range b.runs {
		churn := t.churn(burst - 2)
		leave, join := t.leave(0), t.join(0)
		err := b.time("burst", &bursts, func() error {
			if err := store(ctx, s.outside.Conn(), append(churn, record(0, leave))); err != nil {
				return err
			}
			return c.change(ctx, p, join)
		})
		if err != nil {
			return nil, err
		}
		if err := c.agree(ctx); err != nil {
			return nil, err
		}
		c.forget()
		if err := b.time("welcomes", &welcomes, func() error { return c.follow(ctx) }); err != nil {
			return nil, err
		}
	}
	return []figure{
		{what: fmt.Sprintf("a leave, until all %s have the key", text.Thousands(size)), unit: seconds, keygrove: single.median()},
		{what: fmt.Sprintf("%s changes at once, until all have the key", text.Thousands(burst)), unit: seconds, keygrove: bursts.median()},
		{what: fmt.Sprintf("%s welcomes asked for at once", text.Thousands(size)), unit: seconds, keygrove: welcomes.median()},
	}, c.agree(ctx)
}

func (c *memberSet) connectAll(ctx context.Context, s *site, t *traffic, size int) error {
	var joins []events.Record
	for i := range size {
		join, config, err := s.enrol(fmt.Sprint("follower-", i))
		if err != nil {
			return err
		}
		nc, err := nats.Connect(s.memberURLs[i%len(s.memberURLs)])
		if err != nil {
			return fmt.Errorf("connection %d, each of which takes two open files: %w", i+1, err)
		}
		joins = append(joins, join, record(0, t.join(0)))
		c.configs, c.conns = append(c.configs, config), append(c.conns, nc)
	}
	if err := s.load(ctx, joins); err != nil {
		return err
	}
	return c.follow(ctx)
}

// follow has every member ask for a welcome at once.
func (c *memberSet) follow(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	c.members = make([]*member.Member, len(c.configs))
	var all errgroup.Group
	for i, config := range c.configs {
		all.Go(func() (err error) {
			c.members[i], err = member.Follow(ctx, c.conns[i], config)
			return err
		})
	}
	return all.Wait()
}

// change returns once every member has the key that follows an event.
func (c *memberSet) change(ctx context.Context, p *publisher.Publisher, e events.Event) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	result, err := p.Publish(ctx, group, e)
	if err != nil {
		return err
	}
	for _, m := range c.members {
		if err := m.AwaitReceipt(ctx, result.Receipt); err != nil {
			return err
		}
	}
	return nil
}

// agree fails unless every member opens what the first one seals.
func (c *memberSet) agree(ctx context.Context) error {
	text := []byte("hello")
	sealed, err := c.members[0].Seal(ctx, text, nil)
	if err != nil {
		return err
	}
	for _, m := range c.members {
		if opened, err := m.Open(ctx, sealed, nil); err != nil {
			return err
		} else if !slices.Equal(opened, text) {
			return errors.New("a member opened another text than was sealed")
		}
	}
	return nil
}

func (c *memberSet) forget() {
	for _, m := range c.members {
		if m != nil {
			m.Close()
		}
	}
	c.members = nil
}

func (c *memberSet) close() {
	c.forget()
	for _, nc := range c.conns {
		nc.Close()
	}
}
