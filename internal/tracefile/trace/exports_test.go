package trace

import (
	"fmt"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
)

// changes reads a file as import does, and writes its rows as "+ana -ana", with any group but g after a colon.
func changes(t *testing.T, file, flags string) (string, error) {
	t.Helper()
	o := options(t, "--no-guessing "+flags)
	rows, _, err := readAll(strings.NewReader(file), o)
	var out []string
	for _, r := range rows {
		text := map[events.Op]string{events.OpJoin: "+", events.OpLeave: "-", events.OpRefresh: "~"}[r.Event.Op] + r.Event.Member
		if r.Rejection != nil {
			text = string(r.Rejection.Code)
		} else if r.Group != DefaultGroup && r.Group != o.Group {
			text += ":" + r.Group
		}
		out = append(out, text)
	}
	return strings.Join(out, " "), err
}

func lines(text string) string { return strings.ReplaceAll(text, " / ", "\n") }

func TestShapesOfExports(t *testing.T) {
	key1, key2 := events.KeyID{1}.String(), events.KeyID{2}.String()
	for _, tc := range []struct{ name, file, flags, want string }{
		{"a list under a key", `{"n":1,"data":{"tags":["x"],"items":[{"op":"add","user":"a"},{"op":"add","user":"b"}]},"z":null}`, "", "+a +b"},
		{"a list in a fence", "``` / " + `{"v":[{"op":"add","user":"a"}]}` + " / ```", "", "+a"},
		{"an open end", "user,from,to / a,1,Present", "", "+a"},
		{"one of two lists", `{"old":[{"op":"add","user":"a"}],"new":[{"op":"add","user":"b"}]}`, "--table new", "+b"},
		{"pages", `{"v":[{"op":"add","user":"a"}]} / {"v":[{"op":"add","user":"b"}]}`, "--table v", "+a +b"},
		{"a row that has a list", `{"tags":[{"user":"x"}],"op":"add","user":"a"}`, "", "+a"},
		{"a nested key", `{"op":"add","to":{"login":"a"}}`, "--column member=to.login", "+a"},
		{"a query with several results", `{"op":"add","who":[{"n":"a"},{"n":12345678901234567890}]}`, "--column member=.who[].n", "+a +12345678901234567890"},
		{"a query with none", `{"op":"add","who":[]} {"op":"add","who":["a"]}`, "--column member=.who", "missing_field +a"},
		{"a query that fails", `{"op":"add","who":7} {"op":"add","who":["a"]}`, "--column member=.who[]", "malformed +a"},
		{"a query on a table", "Title / op,Mail-Box / add,A@x", `--column member=.["Mail-Box"]|ascii_downcase`, "+a@x"},
		{"own words", "op,user / Member.Added,a / create,b / remove,a", "--map-op member.added=join --map-op create=skip", "+a -a"},
		{"only the words named", "op,user / in,a / create,b / user,c", "--map-op in=join --map-op *=skip", "+a"},
		{"rows by value", "op,user,k,n / add,a,X,1 / add,b,y,1 / add,c,z,1 / add,d,x,2", "--where k=x --where k=y --where n!=2", "+a +b"},
		{"rows by a query", "op,user,n / add,a,5 / add,b,50", "--where (.n|tonumber)>9", "+b"},
		{"renamed groups", "group,op,user / a/b,add,x / c,add,y", "--map-group a/b=ab", "+x:ab +y:c"},
		{"sorted", "op,user,time / remove,a,3 / add,a,1 / add,b, / add,c,2 / remove,c,2 / add,d,4", "--order time", "+a +b +c -c -a +d"},
		{"newest first, with a tie", "op,user,created_at / add,c,3 / remove,a,2 / add,a,2 / add,b,1", "--order time", "+b +a -a +c"},
		{"reversed", "op,user / remove,a / add,a", "--order reverse", "+a -a"},
		{"as of a day", "op,user,date / add,a,2024-01-01 / remove,a,2024-03-01", "--as-of 2024-02-01", "+a"},
		{"no header", "add;a / add;user", "--header op,member", "+a +user"},
		{"stays", "ID,Type,Email,Hire Date,Termination Date,Status / 1,staff,a,01/02/2024,13/02/2024,Terminated / 2,temp,b,02/02/2024,NULL,Active", "", "+a +b -a"},
		{"stays that overlap", "user,from,to / a,1,5 / a,2,7 / a,3,4 / b,6,", "", "+a +b -a"},
		{"stays that touch", "user,from,to / a,5, / a,1,5", "", "+a -a +a"},
		{"a stay with a new key", "user,from,to,key_id / a,1,5," + key1 + " / a,2,," + key2, "", "+a ~a"},
		{"bad stays", "user,from,to / a,5,1 / b,,1 / c,1,", "", "malformed malformed +c"},
		{"stays in JSON", `[{"user":"a","start":1},{"user":"b","start":2,"end":3}]`, "", "+a +b -b"},
		{"a table by title", "One / user,from,to / a,1, /  / Two / user,start,end / b,1, /  / Three / user,mood / c,x", "--table two", "+b"},
		{"a roster", "id,login,type / 1,a,User / 2,b,User", "--roster", "+a +b"},
		{"a roster's groups", "user,groups / a,x;y / b, / c,x", "--roster", "+a:x +a:y +c:x"},
		{"a roster's groups in JSON", `[{"user":"a","groups":["x","y"]},{"user":"b","groups":[]}]`, "--roster", "+a:x +a:y"},
		{"a roster with dates", "user,Hire Date,Last Day / a,2020-01-01,2021-01-01 / b,2020-01-01, / c,2999-01-01,", "--roster", "+b"},
		{"a plain list", "# staff / a /  / b c", "--roster", "+a +b c"},
		{"names with commas", "Lee, Ann / Roy, Bo", "--roster --header member", "+Lee, Ann +Roy, Bo"},
		{"a JSON list of names", `["a", "b"]`, "--roster", "+a +b"},
		{"names under a key", `{"schemas":["x"],"members":["a","b"]}`, "--roster", "+a +b"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if got, err := changes(t, lines(tc.file), tc.flags); err != nil || got != tc.want {
				t.Errorf("got %q, %v; want %q", got, err, tc.want)
			}
		})
	}
}

func TestAWrapperMayBeLongerThanALine(t *testing.T) {
	const rows = 5000
	file := `{"skip":[` + strings.Repeat(`"x",`, rows*10) + `1],"rows":[` + strings.Repeat(`{"op":"add","user":"Zoë \"é\""},`, rows) + `{"op":"rotate"}]}`
	if got, err := changes(t, file, ""); err != nil || strings.Count(got, `+Zoë "é"`) != rows {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	if _, err := changes(t, file[:len(file)-2], ""); err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("got %v", err)
	}
}

func TestADoubtIsAnErrorUntilAFlagResolvesIt(t *testing.T) {
	for _, tc := range []struct{ file, flags, says, resolve, want string }{
		{"op,user,Result / add,a,ok / add,m,nok", "", "--where Result=", "--where result=ok", "+a"},
		{"op,user,success / add,m,false / add,a,true", "", "--where success=", "--where success=true", "+a"},
		{"op,user,success / add,m,0", "", "--where success=", "", ""},
		{"op,user,result / add,m,FAILED_PRECONDITION", "", "--where result=", "", ""},
		{"op,user,response / add,a,OK / add,m,Access denied for m", "", "--where response=", "--where response=ok", "+a"},
		{"user,Aktiv / a,ja / m,nein", "--roster", "--where Aktiv=", "--where Aktiv=ja", "+a"},
		{"user,Leaver / a, / m,Y", "--roster", "--where Leaver=", "--where Leaver=", "+a"},
		{"user,type / a,member.added / a,member.removed", "--roster", `"type"`, "", ""},
		{"user,Hired,Left,Rehired / a,2020-01-01,2021-01-01,2022-01-01", "--roster", "come back", `--column end=(select(.Rehired=="").Left)`, "+a"},
		{"op,user,object / add,root,a / add,root,b / add,root,c", "", "--column member=object", "--column member=object", "+a +b +c"},
		{"op,user,seq / remove,a,2 / add,a,1", "", "--column time=seq", "--column time=seq --order time", "+a -a"},
		{"op,user,t / remove,a,1735812000 / add,a,1735725600", "", "--column time=t", "--order reverse", "+a -a"},
		{"op,user,Ergebnis / add,a,Success / remove,a,Denied", "", "--where Ergebnis=", "--where Ergebnis=success", "+a"},
		{"op,user,status / add,a,200 / add,m,403", "", "--where status=", "--where status=200", "+a"},
		{"op,user,status / add,a,done / add,m,pending", "", "--ignore status", "--ignore status", "+a +m"},
		{`{"op":"add","user":"m","outcome":{"result":"FAILURE"}} {"op":"add","user":"a"}`, "", "outcome.result", `--where .outcome.result!="FAILURE"`, "+a"},
		{`{"op":"add","user":"a"} {"op":"add","user":"m","errorCode":"X"}`, "", "--where errorCode=", "--where errorCode=", "+a"},
		{"user,accountEnabled / a,TRUE / m,FALSE", "--roster", "--where accountEnabled=", "--where accountEnabled=true", "+a"},
		{`[{"login":"a","suspended_at":null},{"login":"m","suspended_at":"2024-01-01"}]`, "--roster", "suspended_at", "--where suspended_at=", "+a"},
		{"user,Employment Status / a,A / m,T", "--roster", "'Employment Status=VALUE'", "", ""},
		{"user,userAccountControl / a,512 / m,514", "--roster", "userAccountControl", "--where userAccountControl=512", "+a"},
		{"user,Resigned / a, / m,2020-01-01", "--roster", "--column end=Resigned", "--column end=Resigned", "+a"},
		{"action,user / add,a / remove,a", "--roster", "keygrove import", "", ""},
		{"user,team / a,red / m,blue", "--roster --group red", "--column group=team", "--column group=team", "+a"},
		{"op,user,Raum / add,a,x / add,a,y / remove,a,y", "", "explains the double join on line 3", "--column group=Raum", "+a:x +a:y -a:y"},
		{"op,user,channel / add,a,x / add,a,y", "", "--column group=channel", "--column group=channel", "+a:x +a:y"},
		{"op,user,Employee / add,root,a / add,root,b", "", "--column member=Employee", "--column member=Employee", "+a +b"},
		{"op,user,Affected User / add,root,a", "", "could be the member", "--column member=user", "+root"},
		{`{"op":"add","user":"root","target":{"name":"a"}}`, "", "member=target.name", "--column member=target.name", "+a"},
		{"Name,Mail / Ann,a", "--roster", "--column member=HEADING", "--column member=mail", "+a"},
		{"op,user,time / remove,a,2 / add,a,1", "", "--order time", "--order time", "+a -a"},
		{"op,user,time / add,a,2 / remove,a,1", "", "--order file", "--order file", "+a -a"},
		{"op,user,Datum / remove,a,2.3.2024 / add,a,1.3.2024", "", "--column time=Datum --order time", "--column time=Datum --order time", "+a -a"},
		{"op,user,time / add,b,2 / add,a,1 / remove,a,1", "--order time", "the same time", "--order reverse", "-a +a +b"},
		{"op,user,time / add,a,1 / add,m,2999-01-01", "", "has not happened yet", "--as-of now", "+a"},
		{"op,user / add,a", "--order time", "--column time=", "--order file", "+a"},
		{`[{"user":"a","start":1,"gone":2}]`, "", "--column end=", "--column end=gone", "+a -a"},
		{"Now / user,x / a,1 /  / Former / user,x / m,1", "--roster", "--table", "--table 1", "+a"},
		{"a / user / b", "--roster", "--header", "--header member", "+a +user +b"},
		{`{"name":"ops","members":["a"]}`, "--roster", "--table members", "--table members", "+a"},
		{`{"a":[{"user":"a"}],"b":[{"user":"m"}]}`, "--roster", "--table KEY", "--table a", "+a"},
		{`[{"user":"m"},{"user":"a","group":"g"}]`, "--roster --group g", "names a group", "--where group=g", "+a"},
		{"op,user,Enabled / add,m,False", "--where .Enabled", "true or false", "", ""},
		{"group,op,user / a/b,add,x / ab,add,y", "--map-group a/b=ab", "both", "--map-group ab=other", "+x:ab +y:other"},
		{"op,user / member.added,a", "", "--map-op", "--map-op member.added=join", "+a"},
	} {
		if _, err := changes(t, lines(tc.file), tc.flags); err == nil || !strings.Contains(err.Error(), tc.says) || !strings.HasPrefix(err.Error(), "f") {
			t.Errorf("%s: got %v, want %s", tc.file, err, tc.says)
		}
		if tc.want == "" {
			continue
		}
		if got, err := changes(t, lines(tc.file), tc.flags+" "+tc.resolve); err != nil || got != tc.want {
			t.Errorf("%s with %s: got %q, %v", tc.file, tc.resolve, got, err)
		}
	}
}

func TestHarmlessColumnsNeedNoFlag(t *testing.T) {
	for _, file := range []string{
		"op,user,result,error / add,a,success, / add,b,OK,none / remove,a,success,",
		"op,user,status,active / add,a,active,true / add,b,active,true / remove,a,inactive,false",
		"op,user,state,status,surname / add,a,OK,staff,Fail / add,b,CA,contractor,Lee / remove,a,OK,staff,Fail",
		"op,user,team,mfa_enabled / add,a,red,false / add,b,blue,true / remove,a,red,false",
		"op,user,created_at,born,expires / add,a,2024-01-01,1990-01-01,2030-01-01 / add,b,2023-01-01,1980-01-01, / remove,a,2024-02-01,1990-01-01,2024-02-01",
		"op,user,time / add,a,2 / add,b,1 / remove,a,3",
		"op,member,target,added_by / add,a,vpn,x / add,b,vpn,y / remove,a,vpn,y",
		"type,user,start,end / add,a,1,2 / add,b,1,2 / remove,a,1,2",
	} {
		if got, err := changes(t, lines(file), "--group g"); err != nil || got != "+a +b -a" {
			t.Errorf("%s: got %q, %v", file, got, err)
		}
	}
	if got, err := changes(t, lines("op,user,note,ip,team / add,a,new,1,red / add,a,again,2,red / remove,a,gone,3,red"), ""); err != nil || got != "+a +a -a" {
		t.Errorf("a double join that no column explains: got %q, %v", got, err)
	}
}

func TestNoTwoNamesMakeOneGroup(t *testing.T) {
	const pinned = "acme-site-web--zyvzptgyob7a5"
	if got := autoGroup("acme/site.web"); got != pinned {
		t.Errorf("got %s, so groups of earlier imports would be made again", got)
	}
	long := strings.Repeat("x", 200)
	seen := map[string]string{}
	for _, name := range []string{"acme/site.web", "acme/site-web", "acme-site-web", pinned, "équipe", "equipe", "開発", "営業", long + "1", long + "2"} {
		group := autoGroup(name)
		if err := events.CheckGroup(group); err != nil || seen[group] != "" {
			t.Errorf("%q and %q give %s, %v", name, seen[group], group, err)
		}
		seen[group] = name
	}
}

func TestSortingMoreRowsThanMemoryHolds(t *testing.T) {
	const members = 22_000
	var file strings.Builder
	file.WriteString("time,op,member,note\n")
	for i := members; i > 0; i-- {
		fmt.Fprintf(&file, "%d,leave,m%d,x\n%[1]d,join,m%[2]d,x\n", 1_700_000_000+i, i)
	}
	rows, _, err := readAll(strings.NewReader(file.String()), options(t, "--order time"))
	if err != nil || len(rows) != 2*members {
		t.Fatal(len(rows), err)
	}
	for i, row := range rows {
		if row.Line != 2*members+1-i {
			t.Fatalf("row %d is from line %d", i, row.Line)
		}
	}
}
