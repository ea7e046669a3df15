package backup_test

import (
	"bytes"
	"testing"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/recovery/backup"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestEveryCopyOfALogKeepsOddRecords(t *testing.T) {
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	for _, token := range []string{"caf\xe9", "*.>", "a\x00\x7f", "a\r", "a\r\xe9"} {
		for _, header := range []string{"", "junk", "NATS/1.0\r\nStatus: 404\r\n\r\nA: b\r\n\r\n"} {
			s.Server.PublishRaw("keygrove.membership."+token, header, []byte("\xff"))
		}
	}
	s.Server.PublishRaw("keygrove.membership.g", "", make([]byte, 1<<20))
	s.Enrol("g", "alice")
	check(t, s.Stop())
	last := servicetest.Must(s.Log.Membership.Last(ctx))
	verify := func(what string, source audit.Source) {
		t.Helper()
		log := servicetest.Must(audit.Open(source, s.Key()))
		if err := log.Replay(ctx, audit.Observer{}); err != nil || log.Head().Membership.Seq != last {
			t.Errorf("%s replays to %v, with %v", what, log.Head().Membership.Seq, err)
		}
	}
	site := emptySite(t)
	live := func() audit.Source {
		source := servicetest.Must(audit.OpenLive(ctx, site.Log()))
		t.Cleanup(source.Close)
		return source
	}
	servicetest.Must(backup.Restore(ctx, site, create(t, siteOf(s)), 0))
	var file bytes.Buffer
	export := audit.NewCopy(live(), &file, false)
	verify("a restored backup", export)
	check(t, export.Finish())
	verify("an archive", servicetest.Must(archive.NewReader(&file)))

	name := s.Log.Membership.Name()
	config := servicetest.Must(site.JetStream.Stream(ctx, name)).CachedInfo().Config
	check(t, site.Staged(name).Compose(config, last, site.Log().Membership.Read(ctx, 0, last)))
	check(t, site.JetStream.DeleteStream(ctx, name))
	check(t, site.Staged(name).Load(ctx, site.JetStream, 0))
	verify("a stream that recovery rebuilt", live())
}
