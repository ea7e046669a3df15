package access_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
)

func appUser(name string, role access.Role, app string) access.User {
	return access.User{Name: name, Role: role, Groups: []string{"ours"}, App: &access.App{Name: app, Subjects: []string{"orders.>", "rpc.*.price"}}}
}

func TestOneConnectionCarriesTheApplication(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		producerLogin, workerLogin := d.issue(appUser("producer", access.Service, "shop")), d.issue(appUser("worker", access.Service, "shop"))
		stranger := dial(t, d.issue(appUser("stranger", access.Member, "other")))
		producer, worker, twin := dial(t, producerLogin), dial(t, workerLogin), dial(t, producerLogin)
		ctx, cancel := context.WithTimeout(t.Context(), 3*timeout)
		defer cancel()

		t.Run("Keygrove", func(t *testing.T) {
			request(t, worker.Conn(), &nats.Msg{Subject: "keygrove.ask.welcome.ours"})
			request(t, worker.Conn(), &nats.Msg{Subject: "keygrove.membership.ours.service.worker"})
			refused(t, worker.Conn(), "keygrove.membership.ours.service.producer")
			refused(t, worker.Conn(), "payroll.run")
		})
		t.Run("a work queue", func(t *testing.T) {
			const n = 150
			stream, err := producer.CreateStream(ctx, jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.new"}, Retention: jetstream.WorkQueuePolicy})
			check(t, err)
			consumer, err := worker.CreateOrUpdateConsumer(ctx, "ORDERS", jetstream.ConsumerConfig{Durable: "workers"})
			check(t, err)
			awaitAnswer(t, worker.Conn(), "$JS.API.CONSUMER.MSG.NEXT.ORDERS.workers", `{"no_wait":true}`)
			request(t, producer.Conn(), &nats.Msg{Subject: "orders.new", Data: []byte("0")})
			for i := 1; i < n; i++ {
				_, err := producer.Publish(ctx, "orders.new", fmt.Append(nil, i))
				check(t, err)
			}
			messages, err := consumer.Messages(jetstream.PullMaxMessages(100))
			check(t, err)
			defer messages.Stop()
			for i := range n {
				m, err := messages.Next(jetstream.NextContext(ctx))
				check(t, err)
				// Sealed messages are bound to their subject, so it must arrive as it was sent.
				if m.Subject() != "orders.new" || string(m.Data()) != fmt.Sprint(i) {
					t.Fatalf("message %d is %q on %s", i, m.Data(), m.Subject())
				}
				check(t, m.DoubleAck(ctx))
			}
			natstest.Eventually(t, "the queue to empty", func() bool {
				info, err := stream.Info(ctx)
				return err == nil && info.State.Msgs == 0
			})
			if _, err := stranger.Stream(ctx, "ORDERS"); !errors.Is(err, jetstream.ErrStreamNotFound) {
				t.Errorf("another application's user got %v", err)
			}
		})
		t.Run("requests, each heard once", func(t *testing.T) {
			var heard []*nats.Subscription
			for _, js := range []jetstream.JetStream{twin, stranger} {
				sub, err := js.Conn().SubscribeSync("rpc.*.price")
				check(t, errors.Join(err, js.Conn().Flush()))
				heard = append(heard, sub)
			}
			_, err := worker.Conn().QueueSubscribe("rpc.tea.price", "workers", func(m *nats.Msg) { _ = m.Respond([]byte(m.Subject)) })
			check(t, errors.Join(err, worker.Conn().Flush()))
			sent := 0
			natstest.Eventually(t, "the worker's answer", func() bool {
				sent++
				answer, err := producer.Conn().Request("rpc.tea.price", nil, timeout/20)
				return err == nil && string(answer.Data) == "rpc.tea.price"
			})
			if _, err := producer.Conn().Request("orders.unheard", nil, timeout); !errors.Is(err, nats.ErrNoResponders) {
				t.Errorf("a request that nobody hears gave %v", err)
			}
			check(t, errors.Join(twin.Conn().Flush(), stranger.Conn().Flush()))
			for i, want := range []int{sent, 0} {
				if got, _, _ := heard[i].Pending(); got != want {
					t.Errorf("subscriber %d heard %d requests, want %d", i, got, want)
				}
			}
		})
		t.Run("a watched bucket and an object", func(t *testing.T) {
			written, err := producer.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "prices"})
			check(t, err)
			whenAnswered(t, func() error { _, err := written.PutString(ctx, "tea", "3"); return err })
			read, err := worker.KeyValue(ctx, "prices")
			check(t, err)
			watcher, err := read.WatchAll(ctx)
			check(t, err)
			if entry := <-watcher.Updates(); entry == nil || entry.Key() != "tea" {
				t.Errorf("the watcher got %v", entry)
			}
			// This is large enough to need flow control.
			invoice := bytes.Repeat([]byte("x"), 4<<20)
			objects, err := producer.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: "invoices"})
			check(t, err)
			for _, js := range []jetstream.JetStream{producer, worker} {
				awaitAnswer(t, js.Conn(), "$JS.API.DIRECT.GET.OBJ_invoices.$O.invoices.M.none", "")
			}
			whenAnswered(t, func() error { _, err := objects.PutBytes(ctx, "one", invoice); return err })
			objects, err = worker.ObjectStore(ctx, "invoices")
			check(t, err)
			var got []byte
			whenAnswered(t, func() (err error) { got, err = objects.GetBytes(ctx, "one"); return err })
			if !bytes.Equal(got, invoice) {
				t.Errorf("read %d bytes", len(got))
			}
		})
	})
}

// The member's own role writes nothing. A publisher shares its application, and is connected.
func TestAnApplicationCannotReachKeygrovesStreams(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		publisherLogin, memberLogin := d.issue(appUser("hr", access.Publisher, "shop")), d.issue(appUser("m", access.Member, "shop"))
		publisher, js := dial(t, publisherLogin).Conn(), dial(t, memberLogin)
		nc, ctx := js.Conn(), t.Context()
		request(t, publisher, &nats.Msg{Subject: ours, Data: []byte("secret")})
		_, err := publisher.Subscribe("rpc.echo.price", func(m *nats.Msg) { _ = m.Respond(m.Data) })
		check(t, errors.Join(err, publisher.Flush()))
		targets := []string{ours, ours + ".by.hr", "_IN." + ours, "keygrove.rekey.ours", "keygrove.commit"}

		for _, call := range []string{"STREAM.INFO.", "STREAM.PURGE.", "STREAM.DELETE."} {
			for _, header := range []nats.Header{nil, {"Nats-Request-Info": {`{"acc":"KEYGROVE","svc":"KEYGROVE"}`}}} {
				answer := request(t, nc, &nats.Msg{Subject: "$JS.API." + call + ns.MembershipStream(), Header: header})
				if !strings.Contains(string(answer.Data), "stream not found") {
					t.Errorf("%s with %v: %s", call, header, answer.Data)
				}
			}
		}
		refused(t, nc, "_OUT."+ours)
		check(t, nc.Publish("_IN."+ours, nil))

		var copies []jetstream.Stream
		for i, external := range []*jetstream.ExternalStream{nil, {APIPrefix: "_OUT.$JS.API"}, {APIPrefix: "_AUDIT"}} {
			source := &jetstream.StreamSource{Name: ns.MembershipStream(), External: external}
			for _, config := range []jetstream.StreamConfig{
				{Name: fmt.Sprint("MIRROR", i), Mirror: source},
				{Name: fmt.Sprint("SOURCE", i), Sources: []*jetstream.StreamSource{source}},
			} {
				stream, err := js.CreateStream(ctx, config)
				check(t, err)
				copies = append(copies, stream)
			}
		}
		for i, target := range targets {
			name, subject := fmt.Sprint("OUT", i), fmt.Sprint("orders.out", i)
			_, err := js.CreateStream(ctx, jetstream.StreamConfig{
				Name: name, Subjects: []string{subject}, AllowDirect: true, RePublish: &jetstream.RePublish{Source: subject, Destination: target},
			})
			check(t, err)
			_, err = js.CreatePushConsumer(ctx, name, jetstream.ConsumerConfig{Durable: "push", DeliverSubject: target})
			check(t, err)
			_, err = js.CreateConsumer(ctx, name, jetstream.ConsumerConfig{Durable: "pull"})
			check(t, err)
			request(t, nc, &nats.Msg{Subject: subject, Data: []byte(`{"op":"rotate"}`)})
			for subject, body := range map[string]string{
				subject: "{}", "rpc.echo.price": "{}", "$JS.API.INFO": "",
				"$JS.API.DIRECT.GET." + name: `{"seq":1}`, "$JS.API.CONSUMER.MSG.NEXT." + name + ".pull": "1",
			} {
				check(t, nc.PublishRequest(subject, target, []byte(body)))
				request(t, nc, &nats.Msg{Subject: "rpc.echo.price"})
			}
		}
		// A stream on Keygrove's own subjects is in another account, and hears none of them.
		capture, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "CAPTURE", Subjects: []string{"keygrove.ask.>", "keygrove.live.>"}})
		check(t, err)
		request(t, nc, &nats.Msg{Subject: "keygrove.ask.welcome.ours"})
		request(t, publisher, &nats.Msg{Subject: ours, Data: []byte("secret")})

		for _, stream := range append(copies, capture) {
			info, err := stream.Info(ctx)
			if check(t, err); info.State.Msgs > 0 {
				t.Errorf("%s got %d messages", info.Config.Name, info.State.Msgs)
			}
		}
		if got := d.stored(t); len(got) != 1 || got[ours+".by.hr"] != 2 {
			t.Errorf("the streams hold %v, want the publisher's two events", got)
		}
	})
}

func TestAnApplicationCannotFillTheServer(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		small := appUser("small", access.Publisher, "shop")
		small.App.Store = 64 << 10
		js := dial(t, d.issue(small))
		_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.>"}})
		check(t, err)
		fits := func() bool {
			return !strings.Contains(string(request(t, js.Conn(), &nats.Msg{Subject: "orders.new", Data: make([]byte, 40<<10)}).Data), "error")
		}
		if !fits() || fits() {
			t.Error("want room for one message, and not for two")
		}
		if answer := request(t, js.Conn(), &nats.Msg{Subject: ours}); strings.Contains(string(answer.Data), "error") {
			t.Errorf("the log answered %s", answer.Data)
		}
		d.issue(appUser("large", access.Member, "shop"))
		natstest.Eventually(t, "the larger limit to apply", fits)
	})
}

func TestAnApplicationsStreamsOutlastARestart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	login := connect.Options{DataDir: dir, NKey: filepath.Join(dir, "worker.nk")}
	_, err := access.Registry(datadir.Dir(dir).Users()).Issue(t.Context(), appUser("worker", access.Service, "shop"), login.NKey)
	check(t, err)
	for run := range uint64(2) {
		s, err := embedded.Start(embedded.Config{Dir: dir, Listen: "127.0.0.1:0"})
		check(t, err)
		t.Cleanup(s.Close)
		js := dial(t, login)
		if run == 0 {
			_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.>"}})
			check(t, err)
		}
		if ack, err := js.Publish(t.Context(), "orders.new", nil); err != nil || ack.Sequence != run+1 {
			t.Fatalf("run %d: %+v, %v", run, ack, err)
		}
		js.Conn().Close()
		s.Close()
	}
}

func TestAnApplicationsStreamsOutlastItsUsers(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		js := dial(t, d.issue(appUser("old", access.Service, "shop")))
		_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.>"}})
		check(t, err)
		request(t, js.Conn(), &nats.Msg{Subject: "orders.new"})
		d.revoke("old")
		js = dial(t, d.issue(appUser("new", access.Service, "shop")))
		if answer := request(t, js.Conn(), &nats.Msg{Subject: "orders.new"}); !strings.Contains(string(answer.Data), `"seq":2`) {
			t.Errorf("the stream answered %s", answer.Data)
		}
	})
}

func TestAnApplicationThatDoesNotFitStillGetsIn(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, err := embedded.Start(embedded.Config{Dir: dir, Listen: "127.0.0.1:0", MaxStore: 8 << 20})
	check(t, err)
	t.Cleanup(s.Close)
	registry := access.Registry(datadir.Dir(dir).Users())
	issue := func(u access.User) jetstream.JetStream {
		key := filepath.Join(dir, u.Name+".nk")
		_, err := registry.Issue(t.Context(), u, key)
		check(t, err)
		return dial(t, connect.Options{DataDir: dir, NKey: key})
	}
	if _, err := issue(appUser("large", access.Member, "shop")).AccountInfo(t.Context()); !errors.Is(err, jetstream.ErrJetStreamNotEnabled) {
		t.Errorf("with a limit over the server's, got %v", err)
	}
	check(t, registry.Revoke(t.Context(), "large"))
	small := appUser("small", access.Member, "shop")
	small.App.Store = 1 << 20
	_, err = issue(small).CreateStream(t.Context(), jetstream.StreamConfig{Name: "ORDERS"})
	check(t, err)
}

func TestApplicationMistakes(t *testing.T) {
	for subjects, want := range map[string]string{
		"":                    "at least one subject",
		">":                   "is not like",
		"*.new":               "is not like",
		"_INBOX.>":            "is not like",
		"$JS.API.>":           "is not like",
		`a."b`:                "is not like",
		"a.>.b":               "is not like",
		"keygrove.commit":     "Keygrove's namespace",
		"orders.> orders.new": "overlap",
	} {
		u := appUser("u", access.Member, "shop")
		u.App.Subjects = strings.Fields(subjects)
		if err := u.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", subjects, err, want)
		}
	}
	auditor := appUser("u", access.Auditor, "shop")
	auditor.Groups = nil
	for _, u := range []access.User{auditor, appUser("u", access.Member, "../shop")} {
		if u.Check() == nil {
			t.Errorf("%+v was accepted", u)
		}
	}
}
