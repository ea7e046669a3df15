package main

import (
	"os"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

// serveLog stores a log of 300 events on a server, and returns the flags that reach it.
func serveLog(t *testing.T, damage func(*ledgertest.Log, *ops.Log)) (fromServer string) {
	server, l, traffic := natstest.Start(t), ledgertest.New(t, 1), ledgertest.NewTraffic(1, "", true)
	streams := ops.NewLog(server.JetStream(), l.Signer.Namespace)
	if _, err := streams.SetUp(t.Context(), 1); err != nil {
		t.Fatal(err)
	}
	for i := range 300 {
		if l.PublishEvent("ops", traffic.Next()); i%20 == 19 {
			audittest.Commit(t, l, streams)
		}
	}
	damage(l, streams)
	t.Chdir(t.TempDir())
	saveFile(t, "key.pub", l.Signer.Key.PEM())
	return " --server " + server.URL() + " --data . --trust key.pub"
}

func TestAnArchiveAnswersAsItsServerDoes(t *testing.T) {
	fromServer := serveLog(t, func(l *ledgertest.Log, streams *ops.Log) {
		l.Publish("ops", "\xff not committed")
		if _, err := streams.Membership.Append(t.Context(), l.Membership[300:]); err != nil {
			t.Fatal(err)
		}
	})
	written := answerTo[exported](t, "export --out log.jsonl.gz"+fromServer)
	if info, err := os.Stat("log.jsonl.gz"); err != nil || info.Mode().Perm() != 0o600 || written.Events != 300 || written.Uncommitted != 1 {
		t.Fatalf("%+v, %v, %v", written, info, err)
	}
	piped := runLine(t, "export --out -"+fromServer)
	for _, command := range []string{
		"verify --since " + written.Head.String(), "state --format json", "state --group ops --sequence 111",
		"history --member m1", "history --group ops --epoch 7", "costs --period hour", "compare --format csv",
	} {
		want := runLine(t, command+fromServer)
		fromFile := runLine(t, command+" --archive log.jsonl.gz --trust key.pub")
		fromPipe := runWithInput(t, piped.stdout, strings.Fields(command+" --archive - --trust key.pub")...)
		if want.code != 0 || fromFile != want || fromPipe != want {
			t.Errorf("%s:\nserver %+v\nfile %+v\npipe %+v", command, want, fromFile, fromPipe)
		}
	}
}

func TestExportKeepsAFaultyLogAsEvidence(t *testing.T) {
	fromServer := serveLog(t, func(l *ledgertest.Log, streams *ops.Log) {
		// The coordinator commits one event, and the stream holds another.
		l.Publish("ops", `{"op":"rotate"}`)
		stored := len(l.Rekey)
		l.Commit()
		l.Membership[300].Data = []byte(`{"op":"join","member":"mallory"}`)
		_, eventErr := streams.Membership.Append(t.Context(), l.Membership[300:])
		if _, err := streams.Rekey.Append(t.Context(), l.Rekey[stored:]); err != nil || eventErr != nil {
			t.Fatal(err, eventErr)
		}
	})
	if out := runLine(t, "export --out log.jsonl"+fromServer); out.code != 3 || !strings.Contains(out.stderr, "the archive was written") {
		t.Fatalf("%+v", out)
	}
	live, archived := runLine(t, "verify"+fromServer), runLine(t, "verify"+fromLog)
	if live.code != 3 || archived != live || !strings.HasPrefix(live.stdout, "FAILED at stream KEYGROVE_MEMBERSHIP, sequence 301, group ops") {
		t.Errorf("server %+v\narchive %+v", live, archived)
	}
}

func TestAFailedExportLeavesTheOldArchive(t *testing.T) {
	l := officeLog(t)
	saveLog(t, l)
	whole := audittest.Archive(t, l)
	saveFile(t, "cut.jsonl", whole[:len(whole)/2])
	out := runLine(t, "export --archive cut.jsonl --trust key.pub --out log.jsonl --force")
	kept, _ := os.ReadFile("log.jsonl")
	if files, _ := os.ReadDir("."); out.code != 3 || string(kept) != string(whole) || len(files) != 3 {
		t.Errorf("%+v left %v", out, files)
	}
}
