export default {
  logLevel: 'error',
  build: {assetsInlineLimit: 0, rollupOptions: {input: ['index.html', 'agenda/index.html', 'film/index.html']}},
};
