package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

const questionRate = 1000

// An endpoint answers one kind of request, at a bounded rate, so that a flood of one kind
// holds up neither commits nor the other kinds.
type endpoint struct {
	subject string
	// shared is false if every coordinator should hear the request.
	shared    bool
	perSecond int
	atOnce    int64
	// answer returns nil to stay silent.
	answer func(context.Context, *nats.Msg) []byte
}

func (c *Coordinator) takeRequests(ctx context.Context) error {
	ns := c.config.Namespace
	for _, e := range []endpoint{
		{ns.Subject(events.TopicAskWelcome, "*"), true, c.config.WelcomeRate, 256, c.answerWelcome},
		{ns.Subject(events.TopicAskReceipt, "*"), true, questionRate, 16, answering(c, signed.Receipt, c.findReceipt)},
		{ns.Subject(events.TopicAskStatus, "*"), true, questionRate, 64, answering(c, signed.Status, newLister(c).statusOrPage)},
		{ns.AdminSubject(admin.VerbStatus), true, questionRate, 4, answering(c, signed.Status, c.status)},
		{ns.AdminSubject(admin.VerbInstall), false, questionRate, 1, c.ifLeading(answering(c, signed.Status, c.install))},
		{ns.AdminSubject(admin.VerbInstallKey), false, questionRate, 1, c.ifLeading(answering(c, signed.Status, c.installKey))},
		{ns.AdminSubject(admin.VerbDrop(c.name)), false, questionRate, 1, answering(c, signed.Status, c.dropDestroyed)},
	} {
		c.openEndpoint(ctx, e)
	}
	c.subscriptions.add(ask.RenewalSubject(ns, "*", "*"), false, c.answerRenewal)
	c.subscriptions.add(ns.AdminSubject(admin.VerbHeartbeat), false, c.peers.hear)
	if err := c.heartbeat(); err != nil {
		return err
	}
	// If this fails, the subscriptions go out when the connection is back.
	_ = c.requestJS.Conn().FlushTimeout(viewTimeout)
	return nil
}

func (c *Coordinator) openEndpoint(ctx context.Context, e endpoint) {
	warning := rate.Sometimes{Interval: time.Minute}
	q := newQueue(e.perSecond, func() {
		c.metrics.overloads.Inc()
		warning.Do(func() { c.logger.Warn("too many requests; dropping some", zap.String("subject", e.subject)) })
	})
	c.subscriptions.add(e.subject, e.shared, func(m *nats.Msg) {
		if c.mayReplyTo(m.Reply) {
			q.add(request{m, time.Now()})
		}
	})
	c.workers.Go(func() { c.answerAll(ctx, e, q) })
}

// answerAll answers an endpoint's requests until ctx is done.
func (c *Coordinator) answerAll(ctx context.Context, e endpoint, q *queue) {
	limiter, slots := rate.NewLimiter(rate.Limit(e.perSecond), int(e.atOnce)), semaphore.NewWeighted(e.atOnce)
	for limiter.Wait(ctx) == nil && slots.Acquire(ctx, 1) == nil {
		m := q.take(ctx)
		if m == nil {
			return
		}
		c.workers.Go(func() {
			defer slots.Release(1)
			if answer := e.answer(ctx, m); answer != nil {
				_ = m.Respond(answer) // the client asks again
			}
		})
	}
}

// mayReplyTo keeps a client from using the coordinator's right to publish.
func (c *Coordinator) mayReplyTo(subject string) bool {
	return subject != "" && subject[0] != '$' && !strings.HasPrefix(subject, c.config.Namespace.String()+".")
}

func (c *Coordinator) ifLeading(answer func(context.Context, *nats.Msg) []byte) func(context.Context, *nats.Msg) []byte {
	return func(ctx context.Context, m *nats.Msg) []byte {
		if !c.leads() {
			return nil
		}
		return answer(ctx, m)
	}
}

// answering makes an endpoint's answer from a function of a JSON question. That is also
// given the last token of the subject, which is the group if there is one.
func answering[T any](c *Coordinator, kind signed.Kind, find func(context.Context, string, ask.Question) (T, error)) func(context.Context, *nats.Msg) []byte {
	return func(ctx context.Context, m *nats.Msg) []byte {
		answer := ask.Answer[T]{Subject: m.Subject}
		q, err := ask.ParseQuestion(m.Data)
		if err == nil {
			var result T
			result, err = find(ctx, m.Subject[strings.LastIndexByte(m.Subject, '.')+1:], q)
			answer.Result = &result
		}
		if err != nil {
			answer.Result = nil
			if !errors.As(err, &answer.Problem) {
				answer.Problem = &ask.Problem{Code: ask.Behind, Reason: "the coordinator cannot tell just now: " + err.Error()}
			}
		}
		object, err := json.Marshal(answer)
		if err != nil {
			return nil
		}
		return c.signer.SignJSON(kind, m.Data, object)
	}
}
