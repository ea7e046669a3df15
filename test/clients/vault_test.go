package clients

import (
	"encoding/base64"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/vault/api"
)

type fields = map[string]any

func vaultClient(t *testing.T, address string) *api.Client {
	config := api.DefaultConfig()
	config.Address, config.AgentAddress = address, ""
	client, err := api.NewClient(config)
	check(t, err)
	client.SetToken(token)
	return client
}

func TestVaultAPI(t *testing.T) {
	d := newDeployment(t)
	bobFlags := d.join("bob")
	alice := vaultClient(t, "http://"+d.agent(d.join("alice"), "127.0.0.1:0"))
	bob := vaultClient(t, "unix://"+d.agent(bobFlags, "unix:"+filepath.Join(d.dir, "s")))
	write := func(client *api.Client, path string, data fields) fields {
		t.Helper()
		secret, err := client.Logical().Write("transit/"+path+"/team", data)
		check(t, err)
		return secret.Data
	}
	expect := func(got any, want string) {
		t.Helper()
		if fmt.Sprint(got) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}

	health, err := alice.Sys().Health()
	check(t, err)
	seal, err := alice.Sys().SealStatus()
	check(t, err)
	initialized, err := alice.Sys().InitStatus()
	check(t, err)
	leader, err := alice.Sys().Leader()
	check(t, err)
	mounts, err := alice.Sys().ListMounts()
	check(t, err)
	self, err := alice.Auth().Token().LookupSelf()
	check(t, err)
	renewable, err := self.TokenIsRenewable()
	check(t, err)
	list, err := alice.Logical().List("transit/keys")
	check(t, err)
	expect([]any{health.Initialized, health.Sealed, seal.Sealed, initialized, leader.HAEnabled, mounts["transit/"].Type, renewable, list.Data["keys"]},
		"[true false false true false transit false [team]]")

	plan, tenant := base64.StdEncoding.EncodeToString([]byte("plan")), []byte("tenant")
	sealed := write(alice, "encrypt", fields{"plaintext": plan, "context": tenant, "associated_data": tenant})["ciphertext"]
	d.run("keygrove rotate -g team")
	eventually(t, "the key has version 3", func() bool {
		key, err := bob.Logical().Read("transit/keys/team")
		check(t, err)
		return fmt.Sprint(key.Data["latest_version"]) == "3"
	})
	moved := write(bob, "rewrap", fields{"ciphertext": sealed, "context": tenant, "associated_data": tenant})
	expect(moved["key_version"], "3")
	expect(write(alice, "decrypt", fields{"ciphertext": moved["ciphertext"], "context": tenant, "associated_data": tenant})["plaintext"], plan)

	key := write(alice, "datakey/plaintext", nil)
	results := write(bob, "decrypt", fields{
		"batch_input": []fields{{"ciphertext": key["ciphertext"]}, {"ciphertext": sealed}}, "partial_failure_response_code": 207,
	})["batch_results"].([]any)
	expect(results[0].(fields)["plaintext"], key["plaintext"].(string))
	expect(strings.Contains(fmt.Sprint(results[1].(fields)["error"]), "forged"), "true")

	status := func(client *api.Client) int {
		_, err := client.Logical().Write("transit/decrypt/team", fields{"ciphertext": sealed})
		refusal, ok := errors.AsType[*api.ResponseError](err)
		if !ok || len(refusal.Errors) != 1 {
			t.Fatalf("got %v", err)
		}
		return refusal.StatusCode
	}
	expect(status(alice), "400")
	alice.SetToken("wrong")
	expect(status(alice), "403")
	d.run("keygrove leave -g team -m bob")
	eventually(t, "bob's agent refuses", func() bool { return status(bob) == 403 })
}
