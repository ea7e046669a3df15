package main

import (
	"bufio"
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// agent runs the command with the token "sesame", and returns a function that posts to it.
func (u user) agent(flags string) (post func(path, body string) string, stop func() int) {
	u.t.Helper()
	u.save("token", "\ufeffsesame\r\n")
	ctx, cancel := context.WithCancel(servicetest.Context(u.t))
	logged, stderr := io.Pipe()
	exit := make(chan int, 1)
	go func() {
		exit <- execute(ctx, "", io.Discard, stderr, strings.Fields("agent --token-file token --listen 127.0.0.1:0"+flags)...)
		_ = stderr.Close()
	}()
	line, _ := bufio.NewReader(logged).ReadString('\n')
	go func() { _, _ = io.Copy(io.Discard, logged) }()
	address := regexp.MustCompile(`address=(\S+)`).FindStringSubmatch(line)
	if address == nil {
		u.t.Fatal(line)
	}
	post = func(path, body string) string {
		request, _ := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+address[1]+"/v1/transit/"+path, strings.NewReader(body))
		request.Header.Set("X-Vault-Token", "sesame")
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return err.Error()
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return string(text)
	}
	return post, func() int {
		cancel()
		return <-exit
	}
}

func TestTheAgentServesSeveralGroups(t *testing.T) {
	u := newUser(t)
	id := u.run("keygen --out alice.key", 0, "kg1")
	for _, group := range []string{"a", "b", "c"} {
		u.run("join -m alice -g "+group+" --key-id "+id, 0, "")
	}
	const alice = " -m alice -i alice.key -g a -g b,c"
	post, stop := u.agent(alice)
	for _, group := range []string{"a", "b", "c"} {
		if got := post("encrypt/"+group, `{"plaintext":""}`); !strings.Contains(got, "vault:v1:") {
			t.Errorf("group %s: %s", group, got)
		}
	}
	if code := stop(); code != 0 {
		t.Errorf("exit %d", code)
	}

	u.save("empty", "\n")
	const start = "agent --listen 127.0.0.1:0" + alice
	u.run(start, 2, "token-file")
	u.run(start+" --token-file empty", 1, "empty")
	u.run(start+" --token-file token --listen 0.0.0.0:0", 2, "--listen-tlscert")
	u.run(start+" --token-file token -g d --detailed-exit-code", 4, "not a member")
}

func TestAnEnrolledAgentIsAReplicaUntilItStops(t *testing.T) {
	u := newUser(t)
	alice := u.addMember("alice")
	post, stop := u.agent(" --enrol billing -g team,audit")
	fields := strings.FieldsFunc(post("encrypt/team", `{"plaintext":"cGxhbg=="}`), func(r rune) bool { return r == '"' || r == ':' })
	sealed, _ := base64.StdEncoding.DecodeString(fields[min(slices.Index(fields, "v2")+1, len(fields)-1)])
	u.pipe(string(sealed), "decrypt"+alice, 0, "plan")
	expectMembers := func(team, audit int) {
		t.Helper()
		for group, want := range map[string]int{"team": team, "audit": audit} {
			if status, err := u.Publisher.Status(servicetest.Context(t), group); err != nil || status.Members != want {
				t.Errorf("%s has %d members, want %d: %v", group, status.Members, want, err)
			}
		}
	}
	expectMembers(2, 1)
	if code := stop(); code != 0 {
		t.Errorf("exit %d", code)
	}
	u.AwaitCommitted()
	expectMembers(1, 0)
}
