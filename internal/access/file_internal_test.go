package access

import (
	"bytes"
	"testing"

	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/testkit/filetest"
)

func FuzzUsersFile(f *testing.F) {
	key, err := nkeys.Encode(nkeys.PrefixByteUser, make([]byte, 32))
	if err != nil {
		f.Fatal(err)
	}
	f.Add([]byte(fileHeader + userPrefix + `{"name":"hr","role":"publisher","groups":["a","b"],"nkey":"` + string(key) + "\"}\n" + endOfList))
	f.Add([]byte(fileHeader + userPrefix + `{"name":"w","role":"service","groups":["a"],"app":{"name":"a","subjects":["a.>"]},"nkey":"` +
		string(key) + "\"}\n" + appPrefix + "b 1\n" + endOfList))
	f.Fuzz(func(t *testing.T, content []byte) {
		list, err := parse(content)
		if err != nil || len(list.users) == 0 { // without users, each writing has a new key
			return
		}
		written, err := format(list)
		if err != nil {
			return
		}
		again, err := parse(written)
		if rewritten, _ := format(again); err != nil || !bytes.Equal(written, rewritten) {
			t.Errorf("%q reads back as %q, %v", written, rewritten, err)
		}
	})
}

func TestAUsersFileOpensAsEditorsSaveIt(t *testing.T) {
	key, _, err := NewKey()
	if err != nil {
		t.Fatal(err)
	}
	content := fileHeader + userPrefix + `{"name":"audit","role":"auditor","nkey":"` + key + "\"}\n" + endOfList
	for form, path := range filetest.Saved(t, []byte(content)) {
		if users, _, err := Load(path); err != nil || len(users) != 1 || users[0].NKey != key {
			t.Errorf("%s: %v, %v", form, users, err)
		}
	}
}
