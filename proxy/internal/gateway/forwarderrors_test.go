package gateway

import "testing"

func TestAForwardingRoutesErrorHandlingHoldsForItsTarget(t *testing.T) {
	page := func(status, body string) string { return "errors." + status + ".body = '" + body + "'\n" }
	fullWire(t, page("default", "global")+routeTo("/down", "lb://none", "")+routeTo("/own", "lb://none", page("5xx", "inner"))+
		routeTo("/error", "no://op", "filters = ['Respond=200,routed']")+routeTo("/path", "forward:/down", "error_path = '/error'")+
		routeTo("/page/{to}", "forward:/{to}", page("503", "outer")+page("404", "lost"))+routeTo("/far", "forward:/page/down", page("503", "far")), func(r *rig) {
		client := r.client(getting("/path")).expectReply(503, "routed").send(getting("/page/nowhere")).expectReply(404, "lost")
		for _, c := range [][2]string{{"/page/down", "outer"}, {"/page/own", "inner"}, {"/far", "outer"}, {"/down", "global"}} {
			client.send(getting(c[0])).expectReply(503, c[1])
		}
	})
}
