package guides

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/publisher"
)

const ownServer = "docs/own-server.md"

func addToAConfigurationFile(s *sandbox) {
	// The server cannot start until the page's first commands have run, so they run twice.
	page := read(s.t, filepath.Join(natstest.ModuleRoot(s.t), ownServer))
	_, section, _ := strings.Cut(page, "## With a configuration file")
	s.shell(fenced(section, "sh"))
	config := filepath.Join(s.Dir, "nats.conf")
	s.check(os.WriteFile(config, []byte("SHOP_PASSWORD: one\nCOORDINATOR_PASSWORD: two\n"+fenced(section, "conf")), 0o600))
	url := natstest.StartFile(s.t, config).URL()

	s.Env = append(s.Env, "NATS_URL="+url, "SHOP_PASSWORD=one", "COORDINATOR_PASSWORD=two")
	s.Run(s.t, ownServer, "With a configuration file")
	s.Env = append(s.Env, "KEYGROVE_DATA=data", "NATS_USER=keygrove", "NATS_PASSWORD=two")
	s.serve()
	useTheShopsAccount(s, connect.Options{Server: url, User: "keygrove", Password: "two"})
}

func addInOperatorMode(s *sandbox) {
	s.needs("nsc")
	s.shell(`nsc add operator --sys ACME
		nsc add account SHOP
		nsc edit account SHOP --js-disk-storage -1 --js-mem-storage -1
		nsc add user --account SHOP shop
		nsc generate creds --account SHOP --name shop --output-file shop.creds
		nsc generate config --nats-resolver | sed "s|'./jwt'|'$PWD/jwt'|" > nats.conf`)
	url := natstest.StartFile(s.t, filepath.Join(s.Dir, "nats.conf")).URL()

	s.Env = append(s.Env, "NATS_URL="+url)
	s.Run(s.t, ownServer, "In operator mode")
	s.Env = append(s.Env, "KEYGROVE_DATA=data", "NATS_CREDS=coordinator.creds")
	s.serve()
	useTheShopsAccount(s, connect.Options{Server: url, Creds: filepath.Join(s.Dir, "coordinator.creds")})

	// An account can be given every group, and the log to read.
	s.shell(`nsc add account HR
		nsc add user --account HR hr
		nsc generate creds --account HR --name hr --output-file hr.creds
		coordinator credentials imports hr --role publisher,auditor --group '*' --nsc --account HR | sh -e
		nsc push --all --account-jwt-server-url "$NATS_URL"`)
	s.expect("bob is in staff", "keygrove join --creds hr.creds --trust data/coordinator.pub --group staff --member bob")
	s.expect("OK: ", "replayer verify --creds hr.creds")

	// Without a token, an account cannot import another's name.
	s.shell(`nsc add import --account HR --src-account "$(nsc describe account KEYGROVE --field sub | tr -d '"')" \
			--service --remote-subject keygrove.membership.orders.by.shop --local-subject as.shop
		nsc push --all --account-jwt-server-url "$NATS_URL"`)
	hr := natstest.Dial(s.t, connect.Options{Server: url, Creds: filepath.Join(s.Dir, "hr.creds")}).Conn()
	if _, err := hr.RequestWithContext(servicetest.Context(s.t), "as.shop", nil); !errors.Is(err, nats.ErrNoResponders) {
		s.t.Errorf("an import without a token gave %v", err)
	}
}

// useTheShopsAccount checks that one connection has its own streams and its roles, and no more.
func useTheShopsAccount(s *sandbox, operator connect.Options) {
	ctx := servicetest.Context(s.t)
	shop, err := connect.Open(filepath.Join(s.Dir, "shop.json"))
	s.check(err)
	defer shop.Close()
	identity, err := member.GenerateIdentity(member.X25519)
	s.check(err)
	p, err := publisher.New(shop.Conn, publisher.Config{TrustSet: shop.TrustSet, Namespace: shop.Namespace})
	s.check(err)
	joined, err := p.Join(ctx, "orders", "carol", identity.KeyID())
	s.check(err)
	m, err := member.Follow(ctx, shop.Conn, member.Config{Group: "orders", Name: "carol", Identity: identity, TrustSet: shop.TrustSet})
	s.check(err)
	defer m.Close()
	rotated, err := p.Rotate(ctx, "orders")
	s.check(errors.Join(err, m.Await(ctx, rotated.Epoch)))
	_, err = shop.JetStream.CreateStream(ctx, jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.>"}})
	s.check(err)
	_, err = shop.JetStream.Publish(ctx, "orders.new", nil)
	s.check(err)
	_, err = shop.JetStream.Publish(ctx, shop.Namespace.ServiceSubject("orders", shop.Name), []byte(`{"op":"join","member":"shop/1"}`))
	s.check(err)

	if _, err := shop.JetStream.Stream(ctx, shop.Namespace.MembershipStream()); !errors.Is(err, jetstream.ErrStreamNotFound) {
		s.t.Errorf("the application looked for Keygrove's stream, and got %v", err)
	}
	for _, subject := range []string{"keygrove.membership.staff", "keygrove.membership.orders.by.hr", "keygrove.rekey.orders"} {
		s.check(shop.Conn.PublishRequest("$JS.API.INFO", subject, nil))
		if _, err := shop.Conn.RequestWithContext(ctx, subject, nil); !errors.Is(err, nats.ErrNoResponders) {
			s.t.Errorf("publishing on %s gave %v", subject, err)
		}
	}
	stream := ops.NewLog(natstest.Dial(s.t, operator), "").Membership
	last, err := stream.Last(ctx)
	s.check(err)
	record, err := stream.Get(ctx, joined.Seq)
	s.check(err)
	if by := events.DefaultNamespace.Parse(record, 2).Publisher; by != "shop" || last != 4 {
		s.t.Errorf("the join is by %q, and the log has %d events; want shop and 4", by, last)
	}
}

// fenced returns the first block with this tag.
func fenced(page, tag string) string {
	_, rest, _ := strings.Cut(page, "```"+tag+"\n")
	block, _, _ := strings.Cut(rest, "```")
	return block
}

func (s *sandbox) shell(script string) {
	s.t.Helper()
	sh := exec.CommandContext(s.t.Context(), "sh", "-ec", script)
	sh.Dir, sh.Env = s.Dir, s.Env
	if out, err := sh.CombinedOutput(); err != nil {
		s.t.Fatalf("%v\n%s", err, out)
	}
}
