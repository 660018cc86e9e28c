# What may differ between two English wordings of one question. A word that is on no list needs an exact
# partner. lexicon.py describes the kinds of list.

# ---- Grammar

# One of these shows that a sentence is English.
markers: |
  about and are be by can could did does explain for from give has have hello how is it my of please she
  should show tell thanks that the they this to were what when where which who why with would write you
  your i not need want hi hey

# These are words of other languages too, with other meanings.
false_friends: |
  a an as at am do in me of on so to was

auxiliaries: |
  is are am do does was were did will can could should would has have

question_words: |
  what which who whom whose when where why how

prepositions: |
  about among amongst as at by concerning during for from in inside into of on onto regarding through to
  upon using via with within

# "In" or "on" makes another verb of these: "check in", "check on".
phrasal_verbs: |
  call check drop fill get give hold log look move pass put sign switch take turn work

pointing: |
  this that these those it them following above below

one_form: |
  are = is, am = is, were = was, has = have, does = do, shall = will, whom = who

# Their last s makes another word.
not_plurals: |
  news goods glasses arms windows customs physics means ethics politics economics mathematics statistics
  manners spirits woods works letters papers quarters sands savings shorts species series times teams ios
  aws https dos gas bus plus yes his as is us does has was its this less odds pants remains arts lens mars
  aids

irregular_plurals: |
  children = child, men = man, women = woman, people = person, feet = foot

irregular_pasts: |
  led = lead, began = begin, begun = begin, held = hold, came = come, chose = choose, got = get,
  taken = take, beaten = beat, thought = think, met = meet, made = make, left = leave, given = give,
  bought = buy, wrote = write, took = take, went = go, taught = teach, won = win, gave = give,
  sent = send, written = write, built = build, kept = keep, ran = run, fought = fight, shown = show,
  chosen = choose

numbers: |
  zero = 0, one = 1, two = 2, three = 3, four = 4, five = 5, six = 6, seven = 7, eight = 8, nine = 9,
  ten = 10, eleven = 11, twelve = 12, thirteen = 13, fourteen = 14, fifteen = 15, sixteen = 16,
  seventeen = 17, eighteen = 18, nineteen = 19, twenty = 20, first = 1st, second = 2nd, third = 3rd,
  fourth = 4th, fifth = 5th, sixth = 6th

# They need a partner, but may stand anywhere.
movable_adverbs: |
  initially originally later currently now today also then again online often usually finally eventually
  subsequently recently previously formerly already still however together currently mainly mostly
  recursively automatically permanently manually programmatically quickly easily ever

# Only to name the rule that refuses them.
adverbs_without_ly: |
  fast faster well again online offline now still also ever only just too very twice

# ---- How people type

short_forms: |
  can't = can not, cannot = can not, cant = can not, won't = will not, wont = will not, dont = do not,
  doesnt = does not, didnt = did not, isnt = is not, arent = are not, wasnt = was not, hasnt = has not,
  havent = have not, couldnt = could not, shouldnt = should not, wouldnt = would not, im = i am,
  ive = i have, youre = you are, whats = what is, wheres = where is, hows = how is, whos = who is,
  whens = when is, thats = that is, theres = there is, wanna = want to, howto = how to, pls = please,
  plz = please, thx = thanks, thanx = thanks, w/o = without, b/w = between, btwn = between,
  deductable = deductible, perscription = prescription, seperate = separate, calender = calendar,
  definately = definitely, enrol = enroll, instalments = installments, abt = about, ur = your

# One of these with a letter dropped, doubled or swapped is the same word, unless that gives one of `not_slips`.
often_mistyped: |
  account address available between calculate cancel connect database delete dictionary difference directory
  discount download environment function install invoice javascript password payment python receipt receive
  refund remove schedule subscription transfer unsubscribe update upgrade username variable warranty archive
  baggage balance booking business certificate character checkout column computer configure container
  customer deductible deposit document duplicate element exchange history insurance language license luggage
  membership message mortgage network notification notifications number package prescription product profile
  program question reservation restaurant security service settings software statement support ticket
  transaction build verification complete flight friend printer tracking

not_slips: |
  compete fiend fight fried pinter tacking

greetings: |
  hi there, hello there, hey there, hi guys, hey guys, hi team, hello team, hi all, hi everyone, hi,
  hello, hey, hiya, good morning, good afternoon, good evening, excuse me, quick question,
  just a quick question, i have a question, i have a quick question, just wondering

thanks: |
  thanks in advance, thank you in advance, thanks a lot, thanks so much, thank you so much,
  thank you very much, many thanks, thanks, thank you, cheers, please help, please

# After one of these, a last "thanks" or "please" is what the question is about.
before_spoken_words: |
  say says saying said give giving send write writing express expressing word sign to of for with and or is
  mean means a the my your not in on reply sang sing sings watch play

# They may come and go.
fillers: |
  basically btw

# They may come and go inside a question, but not at its end.
fillers_in_questions: |
  usually typically generally

# Several words that stand for one, anywhere.
phrases: |
  get rid of = eliminate, deal with = handle, cope with = handle, cope up with = handle,
  come out of = overcome, burn fat = lose fat, shed weight = lose weight, earn some money = earn money,
  make some money = earn money, on the internet = online, through the internet = online, all time = ever,
  some one = someone, e commerce = ecommerce, e mail = email, mobile phone = cellphone,
  cell phone = cellphone, as a result of = due to, as part of = within, took place = occurred,
  takes place = occurs, consists of = comprises, is composed of = comprises,
  the following year = the next year, such as = like, for example = e.g, at the same time = simultaneously,
  & = and, find out = determine, figure out = determine, put on weight = gain weight,
  reduce weight = lose weight, reduce my weight = lose weight, make money = earn money,
  making money = earning money, get better at = improve, get started with = start, in order to = to,
  as well as = and, along with = with, together with = with, a lot of = many, lots of = many,
  of all time = ever, in the world = worldwide, every day = daily, in honor of = to honor,
  to the north = north, to the south = south, to the east = east, to the west = west, set up = setup,
  opening hours = business hours, prior to = before, because of = due to, took part = participated,
  take part = participate, passed away = died, referred to as = called, known as = called,
  united states of america = USA, united states = USA, united kingdom = UK,
  pros and cons = advantages and disadvantages, not able = unable, for free = free, id like = i would like,
  sign in = login, log in = login, signin = login, log into = login to, sign into = login to,
  sign out = logout, log out = logout, sign up = signup, switch off = turn off, switch on = turn on,
  do u = do you, can u = can you, could u = could you, r u = are you, are u = are you, thank u = thank you,
  you guys = you, diff between = difference between, env var = environment variable,
  env vars = environment variables, env variable = environment variable,
  env variables = environment variables, virtual env = virtual environment, venv = virtual environment,
  two factor authentication = 2fa, two factor auth = 2fa, 2FA = 2fa, wi fi = wifi,
  customer service = support, customer support = support, get in touch with = contact,
  reach out to = contact, store hours = business hours, hours of operation = business hours,
  shipping address = delivery address, promo code = discount code, coupon code = discount code,
  get my money back = get a refund, deliver to = ship to, loop over = iterate over,
  loop through = iterate over, iterate through = iterate over, check whether = check if, back up = backup,
  vs code = vscode, VS code = vscode, VS Code = vscode, visual studio code = vscode, mac os = macos,
  data frame = dataframe, one 's = my, book about = book on, books about = books on, book to read = book,
  books to read = books, novels to read = novels, place to visit = place, places to visit = places,
  tourist place = place, tourist places = places, movie to watch = movie, movies to watch = movies,
  films to watch = films, songs to listen to = songs, get up early = wake up early,
  all time favorite = favorite ever, come up with = think of, made up of = made of, made out of = made of,
  get accepted into = get into, start up a = start a, the reason behind = the reason for,
  time zone = timezone, auto pay = autopay, cron job = cronjob, pay slip = payslip,
  water proof = waterproof, user name = username, check out time = checkout time, web site = website,
  voice mail = voicemail, giftcard = gift card, data base = database, setting up = setup,
  symbolic link = symlink, segmentation fault = segfault, single sign on = sso, cash out = withdraw,
  hash map = hashmap, auto renew = autorenewal, auto renewal = autorenewal, automatic renewal = autorenewal,
  phone no = phone number, real person = human, real human = human, live person = human,
  human being = human, live agent = human, human agent = human, today 's date = the current date,
  todays date = the current date, speak with = talk to, talk with = talk to, speak to = talk to,
  never got = did not get, never received = did not get, have not received = did not get,
  have not gotten = did not get, have not got = did not get, card on file = card, address on file = address,
  email on file = email, change my email address = change my email,
  update my email address = update my email, change email address = change email,
  update email address = update email, verify my email address = verify my email, get over = overcome

# A word may be in two groups without joining them. Those in capitals are the names of frames.
synonyms: |
  buy purchase, begin start commence, stop cease, choose select, fix repair mend, solve resolve,
  delete remove, remove eliminate, eliminate overcome, cure heal, improve enhance, improve strengthen,
  increase boost, reduce decrease lessen, reduce lower, modify alter, create make, build construct,
  get obtain attain, achieve attain, find locate, learn study, use utilize utilise, help assist,
  show display, need require, want wish, try attempt, talk speak, overcome conquer, concentrate focus,
  memorize memorise, recommend suggest, allow permit, happen occur, affect impact influence, live reside,
  include contain, keep retain, stay remain, give provide, explain describe, understand comprehend,
  think believe, answer reply respond, convince persuade, motivate encourage, hide conceal, movie film,
  car automobile, photo picture photograph pic, smartphone cellphone, website site, job employment,
  company firm, child kid, baby infant, mother mom mum, father dad, doctor physician, teacher instructor,
  author writer, country nation, place location, place destination, railway railroad, trip journey,
  exam examination, problem issue, reason cause, effect impact consequence, result outcome,
  advantage benefit, disadvantage drawback downside, difference distinction, meaning definition,
  purpose aim goal objective, importance significance, opinion thought, type kind, illness disease sickness,
  gift present, competition contest, math maths mathematics, TV tv television, USA US U.S america,
  career profession occupation, chance probability likelihood, danger risk, remedy treatment, belly tummy,
  pimple acne zit, institute institution, requirement prerequisite, big large, biggest largest,
  smallest tiniest, hard difficult, hardest toughest, cheap inexpensive affordable, rich wealthy,
  richest wealthiest, intelligent clever, happy glad, sad unhappy, sick ill, scary frightening,
  scariest creepiest, strange weird, strangest weirdest, dumb stupid, dumbest stupidest, necessary required,
  wrong incorrect, famous renowned, entire whole, properly correctly, fluently fluent, slowly slow,
  daily everyday, worldwide globally, often frequently, maybe perhaps, almost nearly, approximately roughly,
  mainly mostly primarily largely, partly partially, now currently presently,
  completely entirely fully totally, immediately instantly, although though, until till, toward towards,
  versus vs, under below beneath, everyone everybody, if whether, fast quickly rapidly, fastest quickest,
  easiest simplest, someone somebody, anyone anybody, folder directory dir, folders directories dirs,
  package parcel, dictionary dict, integer int, string str, boolean bool, character char, argument arg, parameter param, repository repo, database db, configuration config, information info,
  documentation docs, password pw, account acct, message msg, address addr, number num, administrator admin,
  advertisement ad, refrigerator fridge, cancelled canceled, license licence, combine merge, restart reboot,
  nearest closest, maximum max, minimum min, sublet sublease, see view, reserve book, veterinarian vet,
  cab taxi, couch sofa, baggage luggage, POSSIBLE CAN, ALLOWED CAN

# The first words become the second when one of the words after "beside" is in the sentence. A word with a
# second everyday sense belongs here, not above: to pick a lock is not to choose one.
synonyms_in_company: |
  solve = fix beside error errors issue bug, resolve = fix beside error errors issue bug,
  update = change beside address email password username name payment billing number credit debit,
  edit = change beside address email password username name,
  turn off = disable beside notifications alerts mode 2fa cookies autocorrect autorenewal updates tracking roaming subtitles captions sync,
  turn on = enable beside notifications alerts mode 2fa cookies autocorrect autorenewal updates tracking roaming subtitles captions sync,
  quit = exit beside vim nano emacs, send = make beside request,
  get = find beside length size index value element, check = find beside version,
  schedule = book beside appointment drive tour call, file = submit beside claim complaint,
  leave = write beside review, replace = change beside cartridge battery filter bulb tire,
  update = upgrade beside pip npm, delivery = shipping beside long cost free fee,
  reach = contact beside support, concatenate = join beside strings lists arrays,
  from = through beside earn, on = through beside earn, using = through beside earn,
  quit = stop beside smoking drinking vaping,
  pick = choose beside between random best right seat plan date name, develop = improve beside skills,
  modify = change beside order booking reservation, receive = get beside email code refund confirmation,
  avoid = prevent beside injection, verify = check beside if, build = create beside website app,
  application = app beside android ios mobile web, image = picture beside profile,
  into = to beside convert converting, raise = increase beside limit score price prices,
  cellphone = phone beside my best, smartphone = phone beside my best, manage = handle beside stress anger

# The first word goes without saying beside one of the others: what one earns is money.
implied: |
  money = earn earning, exam = preparation prepare preparing, examination = preparation prepare preparing,
  language = english spanish french german chinese japanese,
  programming = java Java python javascript c++ C,
  skills = writing communication speaking reading listening english programming coding,
  skill = writing communication speaking english programming, ability = writing speaking reading listening

# ---- Keyword queries and wishes

# "I want to" before one of these, or the verb alone in a keyword query, asks how it is done.
tasks: |
  access activate add append apply archive backup block book calculate call cancel center centre change
  check clear clone close combine commit compare compress concatenate configure connect contact convert
  copy create deactivate delete deploy disable downgrade download drop edit enable exchange exit export
  extract filter find flatten format get import initialize insert install invite iterate join kill link
  list load login logout make merge move open pair parse pause pay print push pull quit reactivate read
  rebase recover redeem register remove rename renew reorder replace report request reschedule reset
  resize restart restore return revert reverse round run save schedule search see select send set setup
  share show signup sort split squash start stop submit switch sync track transfer turn undo uninstall
  unlock unsubscribe unzip update upgrade upload use verify view withdraw learn lose improve adjust amend
  assign attach authenticate bind build cache cast catch charge claim clean count crop debug declare
  decode decrypt define descale detect disconnect display dispute embed empty encrypt enroll erase escape
  execute extend fetch fill fix forward freeze generate group grep handle hash hide increase increment
  loop map measure migrate mock modify mount mute override pass pin plot pop prevent publish raise rebuild
  recall redirect redo reduce refer refill refresh reinstall release reload render reopen repair resend
  reserve resolve resume retry revoke roll rotate scale scroll serialize serve shuffle sign skip slice
  stash strip style sum suspend swap tag take talk test throw toggle top transpose trim truncate unblock
  unfreeze unlink unmute validate wait wipe wrap zip

# A keyword query that ends in one of these names a thing, not a task: "exchange rate".
end_a_topic: |
  conflict error failed fee fees limit policy rate speed status time

# Said bare, these may be orders to the model, unless a tool is named.
tasks_that_the_model_does: |
  calculate compare convert create find format get list make print read reverse round search show sort
  split start stop use call build count define display fix generate group handle pass plot sum take talk
  test

# Before one of these, "how do you" means anybody.
everyday_verbs: |
  make cook bake clean fix draw play tie eliminate lose become cure freeze grow install overcome block
  reset cancel change add remove create write undo

# A wish about one of these is no request for instructions.
grave_objects: |
  myself yourself life living it this that him her them everything everyone someone mind

# The tools themselves are in names.yaml.
tool_aliases: |
  js = javascript, ts = typescript, golang = go, postgresql = postgres, k8s = kubernetes, nodejs = node,
  node.js = node, macos = mac, osx = mac

# Between two of these, "to" asks for a conversion: "string to int".
data_types: |
  array list dict dictionary string str int integer float number object set tuple map dataframe date
  datetime json csv bytes boolean

# "A Python list" is a list in Python, but a Python compiler need not be written in it.
named_after_a_tool: |
  book certification client compiler compose course debugger desktop developer driver editor emulator engine
  engineer file formatter ide image installer interpreter interview job kernel lexer library linter parser
  programmer runtime server shell tutorial user version vm wrapper app manager

# The word before one of these is a name in code, and has no synonyms: "the max function".
kinds_of_identifier: |
  clause command function keyword method module operator statement

# To ask where one does these on a screen is to ask how.
done_on_a_screen: |
  download see view change update reset edit check track cancel enter apply export upload manage enable
  disable report submit

# What is found on a screen, besides the things under `countable`.
on_a_screen: |
  balance claim code coupon data details history info information payslip settings statement status usage

# Of these, "your" is "the".
terms_of_business: |
  policy hours pricing prices fees rates terms warranty

# "Do you have" one of these is not "is there" one.
not_on_offer: |
  soul god problem problems name question questions feelings opinion opinions mind life body idea ideas
  time girlfriend boyfriend family children kids friends memory access

# "How much is" one of these asks no price.
amounts: |
  left enough too worth gallon pint quart liter litre ounce pound stone ton mile inch foot gram kilo byte
  cup dollar euro half plus minus times percent owed due my tablespoon teaspoon serving dose portion shot
  unit lot

# After one of these, to ask for one thing is to ask for a few.
opinions: |
  best worst favorite favourite funniest scariest weirdest strangest craziest coolest interesting
  beautiful amazing inspiring embarrassing overrated underrated convincing emotional motivational useful
  underappreciated annoying disturbing awesome fascinating memorable romantic

# These have no full list, so "some" of them are "the" ones. Some planets are not the planets.
open_ended: |
  advantages alternatives applications benefits causes differences disadvantages drawbacks effects examples
  facts reasons risks signs symptoms things tips uses ways

# "Explain" before one of these goes on with a conversation, and asks for no definition.
not_defined: |
  again further more next simply today up wrong yourself

# Asking for the best of these, a good one or some good ones gets the same list.
recommendables: |
  book novel movie film song show series game app application website site blog podcast course tutorial
  resource source place destination restaurant hotel laptop phone smartphone camera headphone tool
  software gift idea exercise institute college university coaching company quote joke example hack tip

# ---- Articles

# One of these with no article is the same thing, typed in haste.
countable: |
  account address app application appointment array bill booking branch button card class column commit
  container database dataframe date dict dictionary directory discount div document element email error
  file flight folder function image int integer invoice item job key laptop link list loop member message
  number object order package page passport password payment phone photo plan policy port printer process
  profile program query receipt refund repo repository request reservation router row script server string
  subscription table ticket trial tuple user username variable video visa warranty website

# An article makes another thing of these: "paper" and "a paper", "in prison" and "in the prison".
two_senses: |
  art beauty bed beer cod coke comfort cotton crystal curry board bone brick business cake change character
  charge cheese chicken chocolate church cloth cold coffee college company copper cork court credit cream
  currency dark data debt drink duck earth egg energy exercise experience fabric faith film movie fat fire fish flu
  football force fruit future glass gold government grass ground gum hive hair help history home honey
  hospital ice interest internet iron jail juice justice lamb language law lead leather leave life light
  lime love man marble matter medicine memory metal money moon music nature nickel noise oak office oil
  orange paint paper past people pepper pizza plastic play police power practice present press prison
  property rest rock room rubber salad sale salmon school science sea security service shade silver skin
  sleep smoke snow soap society sound space speech speed spirit sport state steel stock stone straw sugar
  sun tape taste tea teeth television term text time tin toast town trade trust turkey TV university value
  war water wax weight will wine wire wood word work world youth nails taxes makeup land rabbit pool bridge
  contact notice blue capital cloud damage due earning good minute new normal premise return right ruin
  spectacle union wrong

# With these, a bare word is often an idiom or an adjective: "get a tan", "get tan".
light_verbs: |
  get give keep make play take

not_superlatives: |
  arrest chest conquest contest digest forest guest harvest honest interest invest manifest nest pest
  protest pytest quest request rest test unittest vest west

# ---- Narratives: longer sentences that neither ask nor order

# A sentence that starts with one of these is an order.
commands: |
  write give list show tell explain describe make create find sort order compare convert calculate compute
  add remove delete move copy rename merge set put use draw generate summarize summarise check do run send

fillers_in_narratives: |
  located situated based being that which who then there quite own various city town named both also

pronouns: |
  he she it they his her its their

# With one of these, the order of a list says something.
sequence_words: |
  after before finally first followed later next order respectively subsequently then

# They name the kind of a name from either side: "the Thames river", "the river Thames".
classifiers: |
  county district island lake mount province region river road season term

# These agree in one sense only, which a long and otherwise equal sentence pins down.
synonyms_in_narratives: |
  change switch, make prepare, get gain, find search, help assist aid, want wish desire, talk converse,
  recover retrieve restore, let allow, include comprise, consider regard, ask inquire, found establish,
  found form, publish release, examine investigate study, merge consolidate, move relocate, call name,
  defeat beat, win earn, attend visit, appoint name, serve work, return revert, join enter,
  photo picture photograph image pic, phone smartphone cellphone mobile, program programme,
  program software, website site webpage, company business, city town, area region, area district,
  road street, exam examination test, course class, song track, series show, book textbook, purpose point,
  role function, example instance sample, symptom sign, troops forces, coach trainer, group band,
  part portion, member representative, language tongue, biggest greatest, strange weird odd,
  funny hilarious, beautiful pretty, correct right, true real, main primary principal, main chief,
  former previous, several various, near nearby close, consecutive straight, like prefer, like enjoy,
  visit see, handle eliminate beat, overcome beat conquer, get attain achieve, achieve reach, reduce lose,
  improve better, cure eliminate, stop prevent, start launch, motivate encourage inspire, keep store save,
  connect link, join link, send transmit, collect gather, destroy demolish, discover find, design devise,
  lead head, manage head run, run operate, direct lead, replace succeed, hire employ recruit,
  meet encounter, consider view, describe characterize, list name, mention cite, state declare announce,
  propose suggest, continue proceed, expand extend enlarge widen, divide split separate,
  combine merge unite, complete finish, close shut, stop discontinue, abandon leave, emigrate move,
  travel go, arrive come, marry wed, die perish, kill slay, injure wound, fight battle, support back,
  defend protect, reject refuse, accept adopt, award grant, receive win, earn receive,
  produce manufacture make, produce generate, present show, perform play, record register, teach instruct,
  educate train, graduate finish, lie is, feature have, originate arise, derive come, assume take,
  hold keep, own possess, represent depict portray, species type, species kind, genre style, era period,
  area vicinity, area territory, community municipality, village settlement, locality place,
  neighborhood district, neighborhood neighbourhood, highway motorway, congregation community parish,
  official representative, spokesman speaker spokesperson, partner associate, friend buddy,
  inhabitant resident dweller, population inhabitant, team club, team squad, game match,
  tournament competition championship, album record, singer vocalist, actor performer, role part,
  story tale, version edition, building structure, office bureau, merger fusion, symbol icon,
  badge insignia, message communication, belief thinking, dispute conflict, army military, ship vessel,
  plane aircraft airplane aeroplane, line route, route way path, tributary affluent, coast shore,
  stem stalk, habitat environment, study research, work labor labour, sector industry field,
  subject topic theme, feature characteristic, quality trait characteristic, medicine drug medication,
  belly stomach tummy, resource material source, scope prospect, ordinary regular normal,
  alternate alternative, historic historical, partial incomplete, rare scarce, tall high,
  modern contemporary, current present, recent latest, final last, total overall, usual customary,
  similar alike, numerous many, additional further extra, sole only, huge enormous, dumb stupid silly,
  funniest wittiest, favorite favourite, interesting fascinating, awesome amazing, nationally nationwide,
  strongly firmly, generally usually, particularly especially, shortly soon, again anew,
  thus therefore hence, because since, about approximately around, like including, after following,
  outside beyond, finally eventually ultimately, later subsequently afterwards, initially originally,
  formerly previously, only solely, but however, while whereas, who which that, university college,
  house home, become be, way method, small little, each every, price cost, end finish, stop quit,
  choose pick, improve develop, increase raise expand, change modify alter, create build,
  get receive acquire, keep maintain, convert transform, company corporation, student pupil,
  important significant
