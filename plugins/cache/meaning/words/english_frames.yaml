# The many ways to open one English question, and the name in capitals that each comes to.
#
# A frame is [an example, a regular expression, its replacement]. Each is tried in turn on what the earlier
# ones have left. The words are parted by single spaces, and "@python" is a tool that the task is done in.
# <name> stands for one of the parts below, or for any word of that list in english.yaml. <tool> is any tool
# or system of names.yaml.

parts:
  # "How can someone track my phone" is not asked by the one who tracks.
  anyone: 'i|you|we|one|(?:a person|someone|somebody|anyone|people)(?!.* (?:my|me|our|us)\b)'
  may: 'do|does|can|could|should|would|shall|may|might'
  what_is: '(?:what|which) (?:is|are|would be|should be|could be|can be)'
  asking: '(?=(?:how|what|why|where) )'
  tell_me: '(?:(?:can|could|would) (?:you|anyone|someone) )?(?:tell me|show me|explain(?: to me)?)'
  wish: '(?:(?:i|we) )?(?:want|need|would like|am trying|trying) to'
  good: '(?:the|an?|some|of|any|few|your|most|best|good|great|effective|possible|right) '
  swift: '(fastest|quickest|quick|efficient) |(?:easiest|simplest|easy|simple|proper|correct) '
  way: 'ways?|methods?|tips?|steps?|techniques?|tricks?|strateg(?:y|ies)|procedures?|approach|advice'
  way_to: '(?:(?:on|about) )?(?:how to|to|for <anyone> to|(?:that )?<anyone> <may>|(?:for|of|on)(?= \w+ing ))'
  chief: '(?:(?:the|some|main|major|key|basic|common|possible) ){0,4}'
  few_words: '\S+(?: \S+){0,2}?'
  plain_word: '(?!(?:<prepositions>|<auxiliaries>|<question_words>|<pointing>|the|my|your|and|or|not)(?: |$))\S+'
  term: '(?:an? )?<plain_word>(?: <plain_word>){0,3}'
  several_words: '(?:an? )?(?!an? )<plain_word>(?: <plain_word>){1,3}'
  a_task: '(?=<tasks> )(?!.* <grave_objects>(?: |$))'
  with_a_tool: '(?=.*(?:@| <tool>(?: |$)))'
  a_recommendable: '(?=(?:\S+ ){0,3}<recommendables>(?:s|es)?(?: (?!<plain_word>)| (?:that|ever|i|you|under|like)\b| @|$))'
  on_offer: '(?!(?:to|the|my|it|this|that|you) )(?!.*\b<not_on_offer>(?: <prepositions> |$))'

frames:
  what leads up to the question:
    - [could you tell me what the time is, '^(?:<tell_me>|do you know) what (.*) (?:is|are)$', 'what is \1']
    - [tell me the name of it, '^(?:(?:can|could) you )?(?:tell me|do you know) (the \w+ of .*)', 'what is \1']
    - [can you tell me why it is, '^<tell_me> <asking>', '']
    - [i want to know why it is, '^(?:do you know|(?:does )?anyone know|any idea|<wish> know) <asking>', '']
    - [i wonder why it is, '^i (?:wonder|was wondering) <asking>', '']
    - - can you write a poem
      - '^(?:can|could|would) (?:you|someone|anyone) (?=write|give|list|show|suggest|recommend|explain|summari)'
      - ''
    - [can you describe it, '^(?:can|could|would) you (?=describe|tell)', '']

  statements:
    - [can not login, '^(?=(?:can not|did not|have not|forgot|lost my) )', 'i ']
    - [i am unable to pay, '^(?:i am )?unable to ', 'i can not ']
    - [the code does not work, ' (?:(?:is|are) not working|(?:does|do|will) not work)$', ' not working']

  the order of a hasty question:
    - ['@sql query to find it', '^(?:write )?(?:an? )?@sql query (?:to|that) ', 'HOW @sql ']
    - [a function that sorts them, '\b(function|script|program) (?:that|which) (\w+?)s ', '\1 to \2 ']
    - ['@python how to sort', '^(@\S+) (?:, )?(.+)', '\2 \1']
    - [export data how, '^(?!how )(.+?) (?:, )?how( @\S+)?$', 'how to \1\2']
    - [how come it is red, '^how come (.+?) (is|are) ', 'why \2 \1 ']
    - [how search works, '^how (?!<auxiliaries> )(.+?) works( @\S+)?$', 'how does \1 work\2']
    - [when to use it, '^(what|when|which \S+) to ', '\1 should i ']

  how something is done:
    - - i forgot my password , how do i reset it
      - '^i forgot my password (?:, )?(how .* reset) it$'
      - '\1 my password'
    - - i want to pay , how do i do that
      - '^<wish> (.*?) (?:, )?how (?:do|can) i(?: do (?:that|it|this|so))?$'
      - 'HOW \1'
    - [i want to cancel my order, '^<wish> (?!take |talk about |see an? )<a_task>', 'HOW ']
    - [help me reset my password, '^(?:(?:can|could) you )?help me (?:to )?<a_task>', 'HOW ']
    - [can i talk to a human, '^(?:(?:can|could) i|<wish>) (?=talk to (?:an? |the |your )?(?:human|person|agent|someone|support|representative)\b)', 'HOW ']
    - [how do you sort @python, '^<with_a_tool>how (?:do|would|can) you ', 'HOW ']
    - [command to list files @linux, '^<with_a_tool>(?:what is the )?(?:command|syntax) to ', 'HOW ']
    - [how do you bake bread, '^how do you (?=<everyday_verbs> )(?!.* (?:your|my|decisions|answers|responses|data|profits?)\b)', 'HOW ']
    - [how do you earn money through ads, '^how do you (?=earn money through )', 'HOW ']
    # Elsewhere "you" may be the model, or the company that it speaks for.
    - [how do you store passwords, '^how (?:do you|can you(?= help)) ', 'HOW-DO-YOU ']
    - - what is the best way to learn
      - '^(?:(?:<what_is>|is there|are there) )?<good>{0,5}<swift>?<good>{0,2}<way> <way_to> '
      - 'HOW \1 '
    - - what should i do to learn
      - '^what (?:<way> |things )?<may> <anyone> (?:need to |have to )?(?:do|take|follow) to '
      - 'HOW '
    - [in what way can i help, '^(?:in )?what ways? <may> <anyone> |^what <may> be done to ', 'HOW ']
    - [how should i vote, '^how should i (?=\S+$)', 'ADVISE ']
    - - how can i learn
      - '^how (?:exactly )?(?:<may> <anyone>|<anyone> <may>|to) (?:go about )?'
      - 'HOW '
    - [HOW be rich, '^HOW be ', 'HOW become ']

  where and when:
    - - where can i download my invoice
      - '^where (?:(?:do|can) i|to) (?=download |<done_on_a_screen> .*\b(?:<countable>|<on_a_screen>)s?\b)'
      - 'HOW '
    - [where do you live, '^where do you ', 'WHERE-DO-YOU ']
    - [where can i buy it, '^where (?:(?:do|can|could) (?!people )<anyone>|to) ', 'WHERE-TO ']
    - [WHERE-TO find the number, '^WHERE-TO find (?=the |my )', 'where is ']
    - [WHERE-TO find a taxi, '^WHERE-TO find ', 'WHERE-TO get ']
    - [when are you open, '^(?:when|what hours) are you open$', 'what are your business hours']
    - [what time does it open, '^what time (?=(?:does|do|is) .*\b(?:open|close|check|boarding|breakfast|lunch|dinner))', 'when ']

  recommendations:
    - - what are some good books
      - '^(?:<what_is> |(?:suggest|recommend|name|list)(?: me)? )?(?:(?:some of|some|a few|an?|the) ){0,2}(?:best|good|great) <a_recommendable>'
      - 'RECOMMEND '
    - - which laptop is best for games
      - '^(?:what|which) <a_recommendable>(\S+) (?:is|are) (?:the )?(?:best|good) '
      - 'RECOMMEND \1 '
    - [what are some of the risks, '^(<what_is>) some of (?=the |your )', '\1 ']
    - [what are the most amazing facts, '^(<what_is>) (?:the most|some) (?=<opinions> )', '\1 the ']
    - [what are some risks, '^(<what_is>) some (?=.*\b<open_ended>\b)', '\1 the ']

  differences:
    - - explain the difference between x and y
      - '^(?:what (?:is |are )?|explain |tell me )?<chief>differences? between '
      - 'DIFFERENCE '
    - [how is x different from y, '^how (?:is|are) (.*) different (?:from|than|to) ', 'DIFFERENCE \1 and ']
    - [how does x differ from y, '^how (?:does|do) (.*) differ from ', 'DIFFERENCE \1 and ']
    - - x vs y difference
      - '^(<few_words>) (?:vs|versus|and) (<few_words>) (?:, )?(?:what is the )?differences?\b'
      - 'DIFFERENCE \1 and \2'
    - [let vs const, '^(?:DIFFERENCE )?(<few_words>) (?:vs|versus) (<few_words>)$', 'DIFFERENCE \1 and \2']

  shops and services:
    - [do you offer a trial, '^do you (?:offer|have|provide|do(?! drugs)) (?:any )?<on_offer>', 'EXISTS ']
    - [any discount for students, '^any (?!one |idea|chance|update|news)<on_offer>', 'EXISTS ']
    - [is parking available, '^(?:is|are) <on_offer>(<term>) available$', 'EXISTS \1']
    - [does the hotel have a pool, '^(?:does|do) (the \S+) have <on_offer>(<term>)$', 'EXISTS \2 at \1']
    - [do you support sso, '^do you support (<term>)$', 'is \1 supported']
    - [can i pay with cash, '^(?:can i pay (?:with|by(?! \w+day| tomorrow)|using|via)|do you accept) ', 'ACCEPTED ']
    - [can you ship to peru, '^can you (?=ship to )', 'do you ']
    - - what is your refund policy
      - '^(what (?:is|are)) your (?=(?:\S+ )?<terms_of_business>(?: |$))'
      - '\1 the '
    - [what is the late fee, '^what (?:is|are) (?=the (?:\S+ ){0,3}fees?(?: (?!for$)|$))', 'PRICE ']
    - [how much is the plan, '^how much (?:is|are|for) (?!.*\b(?:<amounts>|\d))', 'PRICE ']
    - [how much does it cost, '^how much (?:does|do) (.*) cost$', 'PRICE \1']
    - [what is the price of it, '^(?:what is the )?(?:price|cost) of ', 'PRICE ']
    - [day pass price, '^(<term>) (?:price|cost)$', 'PRICE \1']

  what something is:
    - [what exactly is it, '^(what|who|where|why) exactly ', '\1 ']
    - [what does it actually do, '^((?:what|how) .*) (?:actually|really) (?=(?:do|work|mean)$)', '\1 ']
    - [what is it exactly, '^(what is .*) exactly$', '\1']
    # One word alone may be asked about as a word. Several name a thing, and what a thing means is another
    # question: "what does chest pain mean".
    - - define event bubbling
      - '^(?:what is (?:the definition of|meant by)|definition of|define) (?=<several_words>$)'
      - 'what is '
    - [what is the meaning of life, '^(?:what is )?(?:the )?meaning of (?=life\b)', 'PURPOSE ']
    - - what is the meaning of it
      - '^(?:what is (?:the meaning of|the definition of|meant by)|meaning of|definition of|define) (?:the (?:term|word|phrase) )?'
      - 'MEANING '
    - [what does it mean, '^what (?:does|do) (?:the (?:term|word|phrase) )?(.*) means?( @\S+)?$', 'MEANING \1\2']
    - [http 403 meaning, '^(<term>) meaning$', 'MEANING \1']
    - [MEANING a 502 error, '^MEANING (?=.*(?:@|\b(?:error|exception)$))(?=<several_words>$)', 'what is ']
    - [smart pointers explained, '^(<term>) explained( @\S+)?$', 'explain \1\2']
    - [explain closures, '^(?:explain|what (?:is|are)) (?=<term>$)(?!<not_defined>$|.*[^\w @+#-]|\d+$)', 'DEFINE ']

  other questions:
    - - what do you think of it
      - '^what (?:do you (?:think|feel)|(?:is|are) your (?:opinion|view|thought|take)s?) (?:of|on|about) '
      - 'OPINION '
    - - what are the causes of it
      - '^what (?:is|are) <chief>(?:causes?|reasons?) (?:of|for|behind) |^what causes '
      - 'CAUSE '
    - [what is it like to be old, '^(?:what|how) (?:is it|does it feel) (?:like )?(?:to be|being) ', 'BEING ']
    - [what is it like to fly, '^(?:what is it like|(?:what|how) does it feel(?: like)?) to ', 'DOING ']
    - [why is it so hard, '^(why .*) so (?=\w+(?: to |$))(?!much|many|that)', '\1 ']
    - [why do you love it so much, '^(why .* (?:love|like|hate)s? .*) so much$', '\1']
    - [what can i do about it, '^what (?:can|do) i do (?=about |if |when )', 'what should i do ']
    - [what is the best book that you know, '^((?:what|which|who|RECOMMEND) .*) that (?=you |i |we |most )', '\1 ']
    - [which one, '^which ', 'what ']

  whether:
    # CAN is a synonym of the other two, which are not synonyms of each other.
    - [can i pay, '^(?:can|could) (?:i|we|one) ', 'CAN ']
    - [is it possible to pay, '^(?:is it possible(?: for me)? to|am i able to) ', 'POSSIBLE ']
    - [am i allowed to pay, '^am i allowed to ', 'ALLOWED ']
    - [do i have to pay, '^do i have to ', 'do i need to ']
    - [is a visa required for it, '^(?:is|are) (?!it )(<few_words>) (?:required|needed)(?= for |$)', 'do i need \1']
    - [does the rent include water, '^(?:does|do) ((?:the|my) <few_words>) include (.+)', 'is \2 included in \1']
    - [is there a fee, '^(?:is|are) there (?:any )?', 'EXISTS ']
