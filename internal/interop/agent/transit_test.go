package agent_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func TestAgentAndGoMemberOpenEachOthersData(t *testing.T) {
	t.Parallel()
	s, c := startTeam(t)
	bob, ctx := s.Join("team", "bob"), servicetest.Context(t)
	for _, tc := range []struct{ plaintext, context, associated, bound string }{
		{"hello", "", "", ""},
		{"", "", "", ""},
		{"\x00\xff", "", "orders.new", "orders.new"},
		{"hello", "tenant", "", "keygrove transit context\x00\x00\x00\x00\x00\x00\x00\x00\x06tenant"},
		{"hello", "ten", "ant", "keygrove transit context\x00\x00\x00\x00\x00\x00\x00\x00\x03tenant"},
	} {
		sealed, err := bob.Seal(ctx, []byte(tc.plaintext), []byte(tc.bound))
		check(t, err)
		got := c.ok("POST decrypt/team", "ciphertext", "vault:v2:"+b64(string(sealed)), "context", b64(tc.context), "associated_data", b64(tc.associated))
		if got.Plaintext != b64(tc.plaintext) {
			t.Errorf("%q: the agent read %q", tc, got.Plaintext)
		}

		got = c.ok("PUT encrypt/team", "plaintext", b64(tc.plaintext), "context", b64(tc.context), "associated_data", b64(tc.associated))
		encoded, hasPrefix := strings.CutPrefix(got.Ciphertext, "vault:v2:")
		sealed, err = base64.StdEncoding.DecodeString(encoded)
		check(t, err)
		if opened, err := bob.Open(ctx, sealed, []byte(tc.bound)); err != nil || string(opened) != tc.plaintext || !hasPrefix || got.KeyVersion != 2 {
			t.Errorf("%q: bob read %q from %+v: %v", tc, opened, got, err)
		}
	}
}

func TestContextAndAssociatedDataCannotStandForEachOther(t *testing.T) {
	t.Parallel()
	_, c := startTeam(t)
	const framed = "keygrove transit context\x00\x00\x00\x00\x00\x00\x00\x00\x01ab"
	pairs := [][2]string{{"a", "b"}, {"b", "a"}, {"ab", ""}, {"", "ab"}, {"a", ""}, {"", ""}, {"a", framed}}
	for _, sealedWith := range pairs {
		ciphertext := c.ok("PUT encrypt/team", "plaintext", "", "context", b64(sealedWith[0]), "associated_data", b64(sealedWith[1])).Ciphertext
		for _, openedWith := range append(pairs, [2]string{"", framed}) {
			status := map[bool]int{true: 200, false: 400}[openedWith == sealedWith]
			c.expect(status, "", "PUT decrypt/team", object("ciphertext", ciphertext, "context", b64(openedWith[0]), "associated_data", b64(openedWith[1])))
		}
	}
}

func TestRewrapMovesDataToTheLatestVersion(t *testing.T) {
	t.Parallel()
	s, c := startTeam(t)
	old := c.ok("PUT encrypt/team", "plaintext", b64("plan"), "context", b64("x")).Ciphertext
	late := start(t, map[string]*member.Member{"team": s.Join("team", "carol")})
	late.expect(400, "not yours to read", "PUT decrypt/team", object("ciphertext", old, "context", b64("x")))
	c.ok("PUT decrypt/team", "ciphertext", late.ok("PUT encrypt/team", "plaintext", "").Ciphertext) // alice has reached epoch 2

	c.expect(400, "the latest, 2", "PUT rewrap/team", object("ciphertext", old, "context", b64("x"), "key_version", "1"))
	moved := c.ok("POST rewrap/team", "ciphertext", old, "context", b64("x"), "key_version", "2")
	if got := late.ok("PUT decrypt/team", "ciphertext", moved.Ciphertext, "context", b64("x")); got.Plaintext != b64("plan") || moved.Plaintext != "" {
		t.Errorf("rewrap gave %+v, which opens as %+v", moved, got)
	}
}

func TestDataKeys(t *testing.T) {
	t.Parallel()
	_, c := startTeam(t)
	seen := map[string]bool{}
	for body, size := range map[string]int{"": 32, "null": 32, "{}": 32, `{"bits":128}`: 16, `{"bits":"512"}`: 64} {
		for _, kind := range []string{"plaintext", "wrapped"} {
			made := c.expect(200, "", "POST datakey/"+kind+"/team", body).Data
			opened := c.ok("PUT decrypt/team", "ciphertext", made.Ciphertext).Plaintext
			want := map[string]string{"plaintext": opened}[kind]
			if key, _ := base64.StdEncoding.DecodeString(opened); len(key) != size || made.Plaintext != want || seen[opened] {
				t.Errorf("%s %s: got %+v, which opens as %s", kind, body, made, opened)
			}
			seen[opened] = true
		}
	}
}

func TestBatchesReportEachItem(t *testing.T) {
	t.Parallel()
	_, c := startTeam(t)
	good, bad := object("plaintext", b64("one"), "reference", `a "b"`), object("plaintext", "?", "reference", "c")
	results := c.expect(400, "1 of 2 items failed; the first is item 1", "PUT encrypt/team", batch("", good, bad)).Data.BatchResults
	if len(results) != 2 || results[0].Reference != `a "b"` || results[0].Error != "" || results[0].KeyVersion != 1 ||
		results[1] != (result{Reference: "c", Error: "failed to base64-decode plaintext: illegal base64 data at input byte 0"}) {
		t.Fatalf("got %+v", results)
	}
	const partial = `,"partial_failure_response_code":207`
	c.expect(200, "batch_results", "PUT encrypt/team", batch(partial+`,"plaintext":""`, good, good))
	c.expect(207, "warnings", "PUT encrypt/team", batch(partial, bad, good))
	c.expect(400, "2 of 2", "PUT encrypt/team", batch(partial, bad, "{}"))

	good, bad = object("ciphertext", results[0].Ciphertext), object("ciphertext", results[0].Ciphertext, "context", b64("x"))
	results = c.expect(400, "forged", "PUT decrypt/team", batch("", bad, good)).Data.BatchResults
	if len(results) != 2 || results[0].Plaintext != "" || results[1] != (result{Plaintext: b64("one")}) {
		t.Errorf("got %+v", results)
	}
	c.expect(200, `"error":"forged`, "PUT rewrap/team", batch("", bad, good))
	c.expect(400, `"error":"forged`, "PUT rewrap/team", batch("", bad))
}

func TestNoParameterIsIgnored(t *testing.T) {
	t.Parallel()
	_, c := startTeam(t)
	ciphertext := c.ok("PUT encrypt/team", "plaintext", "").Ciphertext
	for _, tc := range []struct{ route, body, says string }{
		{"encrypt/team", `{"plaintext":"","nonce":"AAAA"}`, "/nonce is not supported"},
		{"encrypt/team", `{"plaintext":"","nonce":{}}`, "/nonce is not supported"},
		{"encrypt/team", `{"plaintext":"","convergent_encryption":true}`, "/convergent_encryption is not supported"},
		{"encrypt/team", `{"plaintext":"","type":"rsa-2048"}`, "every key is aes256-gcm96"},
		{"encrypt/team", `{"plaintext":"","key_version":2}`, "key_version must be 0 or the latest"},
		{"encrypt/team", `{"plaintext":"","key_version":-1}`, "whole number"},
		{"encrypt/team", `{"plaintext":"","padding_scheme":"oaep"}`, "/padding_scheme is not a parameter"},
		{"encrypt/team", `{"plaintext":"","Context":"AAAA"}`, "/Context is not a parameter"},
		{"encrypt/team", `{"plaintext":"","context":"AAAA","context":""}`, "given twice"},
		{"encrypt/team", `{"plaintext":"","context":"*"}`, "base64-decode context"},
		{"encrypt/team", `{"plaintext":"","associated_data":"*"}`, "base64-decode associated_data"},
		{"encrypt/team", `{"plaintext":7}`, "/plaintext must be a string"},
		{"encrypt/team", `{"plaintext":null}`, "missing plaintext"},
		{"encrypt/team", `{"plaintext":""}{}`, "more after the object"},
		{"encrypt/team", `{"plaintext":"`, "not valid at byte 14"},
		{"encrypt/team", `[]`, "must be an object"},
		{"encrypt/team", ``, "missing plaintext"},
		{"encrypt/team", batch(""), "missing batch input"},
		{"encrypt/team", `{"batch_input":{}}`, "must be a list"},
		{"encrypt/team", batch(`,"context":"AAAA"`, `{"plaintext":""}`), "in each item"},
		{"encrypt/team", batch("", `{"plaintext":"","type":""}`), "/batch_input/0/type is not a parameter"},
		{"encrypt/team", batch(`,"partial_failure_response_code":100`, `{}`), "from 200 to 599"},
		{"encrypt/team?context=AAAA", `{"plaintext":""}`, "parameters in the URL"},
		{"encrypt/other", `{"plaintext":""}`, "encryption key not found"},
		{"decrypt/team", `{}`, "missing ciphertext"},
		{"decrypt/team", object("ciphertext", ciphertext, "key_version", "1"), "/key_version is not a parameter"},
		{"decrypt/team", object("ciphertext", ciphertext[len("vault:v1:"):]), "must start with vault:v"},
		{"decrypt/team", object("ciphertext", strings.Replace(ciphertext, "v1:", "v2:", 1)), "not the epoch of its data"},
		{"decrypt/team", object("ciphertext", "vault:v1:AAAA"), "not Keygrove sealed data"},
		{"datakey/plaintext/team", `{"bits":0}`, "invalid bit length"},
		{"datakey/wrapped/team", batch("", "{}"), "/batch_input is not a parameter"},
		{"keys/team", `{"exportable":true}`, "/exportable is not supported"},
		{"keys/other", `{}`, "encryption key not found"},
	} {
		c.expect(400, tc.says, "POST "+tc.route, tc.body)
	}
	c.expect(200, "", "PUT encrypt/team", `{"plaintext":"\/w==","nonce":"","convergent_encryption":false,"type":"aes256-gcm96","key_version":0,"context":null}`)
	c.expect(404, "keygrove rotate", "POST keys/team/rotate", "")
	c.expect(404, "unsupported", "POST sign/team", "")
	c.expect(404, "unsupported", "DELETE keys/team", "")
	for _, name := range []string{"X-Vault-Wrap-TTL", "X-Vault-Namespace"} {
		c.header.Set(name, "60")
		c.expect(400, name, "PUT encrypt/team", `{"plaintext":""}`)
		c.header.Del(name)
	}
}

func TestLimits(t *testing.T) {
	_, c := startTeam(t)
	largest := strings.Repeat("x", 16<<20)
	ciphertext := c.expect(200, "", "PUT encrypt/team", `{"plaintext":"`+b64(largest)+`"}`).Data.Ciphertext
	if c.expect(200, "", "PUT decrypt/team", `{"ciphertext":"`+ciphertext+`"}`).Data.Plaintext != b64(largest) {
		t.Error("the largest plaintext did not come back")
	}
	c.expect(400, "limit of 16 MiB", "PUT encrypt/team", `{"plaintext":"`+b64(largest+"x")+`"}`)
	c.expect(400, "limit of 100000 items", "PUT encrypt/team", batch("", strings.Repeat("{},", 100_000)+"{}"))
	if got := c.raw("Content-Length: 33554433\r\n\r\n"); !strings.HasPrefix(got, "HTTP/1.1 413") {
		t.Errorf("a request past the limit got %q", got)
	}
}

func TestReadingKeys(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Join("team", "bob")
	alice := s.Join("team", "alice")
	c := start(t, map[string]*member.Member{"team": alice, "audit": s.Join("audit", "alice")})
	check(t, alice.Await(servicetest.Context(t), s.Rotate("team")))
	for _, route := range []string{"GET keys/team", "POST keys/team"} {
		var key struct {
			Data struct {
				Keys   map[string]int64
				Latest int `json:"latest_version"`
				First  int `json:"min_decryption_version"`
			}
		}
		check(t, json.Unmarshal([]byte(c.expect(200, `"name":"team"`, route, "").body), &key))
		if d := key.Data; fmt.Sprint(d.First, d.Latest, len(d.Keys)) != "2 3 2" {
			t.Errorf("%s gave %+v, want versions 2 to 3", route, d)
		}
	}
	c.expect(404, "not found", "GET keys/other", "")
	for _, route := range []string{"LIST keys", "LIST keys/", "GET keys?list=true"} {
		c.expect(200, `{"data":{"keys":["audit","team"]}}`, route, "")
	}
}
