// Renders a LuCI view against stand-ins for LuCI's modules, and prints what it
// shows: node luci.mjs VIEW ANSWER_OF_THE_PLUGIN STATUS_LISTEN
import assert from 'node:assert';
import { readFileSync } from 'node:fs';

const [path, answer, statusListen] = process.argv.slice(2);
const page = { options: [] };
const polls = [];

function E(tag, attributes, children) {
	assert(Array.isArray(children), `LuCI would take this for HTML: ${children}`);
	page.link ??= attributes.href;
	return { children };
}

const text = node => typeof node === 'string' ? node + '|' : node.children.map(text).join('');

const modules = {
	dom: { content: (node, children) => { node.children = children; } },
	poll: { add: task => polls.push(task) },
	rpc: { declare: ({ object, method }) => async () => { page.call = `${object} ${method}`; return JSON.parse(answer); } },
	uci: { load: async () => {}, sections: () => [{}], get_first: () => statusListen },
	view: { extend: view => view },
	form: {
		TypedSection: 1, Value: 1, ListValue: 1, MultiValue: 1, DynamicList: 1, Flag: 1,
		Map: class {
			section(_, section) {
				return {
					option(kind, name) {
						assert(kind, `${name} is of an unknown kind`);
						const choices = [];
						page.options.push({ section, name, choices });
						return { value: choice => choices.push(choice) };
					},
				};
			}
			async render() { return 'form'; }
		},
	},
};

const source = readFileSync(path, 'utf8');
const required = [...source.matchAll(/^'require (\w+)';$/gm)].map(match => match[1]);
const view = new Function('window', 'E', '_', ...required, source)(
	{ location: { hostname: 'ap.lan' } }, E, words => words, ...required.map(name => modules[name]));
const root = await view.render(await view.load());
await Promise.all(polls.map(task => task()));
console.log(JSON.stringify({ ...page, text: text(root) }));
