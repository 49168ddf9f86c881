"""Users' own solvers and ensembles, named "package.module:function". They run in a process of their own."""
